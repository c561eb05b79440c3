version: "2"

run:
  build-tags: [full, release, schemathesis]

linters:
  default: standard
  enable:
    - bodyclose
    - depguard
    - errorlint
    - exhaustive
    - gocritic
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  exclusions:
    presets: [std-error-handling]
  settings:
    exhaustive:
      default-signifies-exhaustive: true
    depguard:
      rules:
        pure-core:
          list-mode: strict
          files: ["**/pkg/internal/sender/core/*.go", "**/pkg/internal/policy/*.go", "!$test"]
          allow:
            - cmp$
            - errors$
            - fmt$
            - maps$
            - math$
            - slices$
            - strconv$
            - strings$
            - time$
            - github.com/waybill-hq/waybill/pkg/internal/duration$
            - github.com/waybill-hq/waybill/pkg/internal/ids$
            - github.com/waybill-hq/waybill/pkg/internal/policy$
        verify-stands-alone:
          list-mode: strict
          files: ["**/pkg/verify/*.go", "!$test"]
          allow: [$gostd]
        event-is-light:
          list-mode: strict
          files: ["**/pkg/event/*.go", "!$test"]
          allow:
            - $gostd
            - github.com/go-json-experiment/json/jsontext$
            - github.com/waybill-hq/waybill/pkg/internal/text$
        publish-is-light:
          list-mode: strict
          files: ["**/pkg/publish/*.go", "!$test"]
          allow:
            - $gostd
            - github.com/twmb/franz-go/pkg/kgo$
            - github.com/waybill-hq/waybill/pkg/event$
            - github.com/waybill-hq/waybill/pkg/internal/ids$
        roles-meet-only-in-service:
          files: ["**/pkg/internal/**/*.go", "!**/pkg/internal/service/*.go", "!$test"]
          deny:
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/api$, desc: roles talk through Kafka and Redis}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/fanout$, desc: roles talk through Kafka and Redis}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/notifier$, desc: roles talk through Kafka and Redis}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/relay$, desc: roles talk through Kafka and Redis}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/sender$, desc: roles talk through Kafka and Redis}
            - {pkg: github.com/waybill-hq/waybill/pkg/cli, desc: the commands call inward}
        no-test-code-in-the-product:
          files: ["**/pkg/**/*.go", "**/cmd/waybill/*.go", "!$test"]
          deny:
            - {pkg: github.com/waybill-hq/waybill/test, desc: test support stays out of the binary}

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
