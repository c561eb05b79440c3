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
    gocritic:
      enabled-checks: [initClause]
    exhaustive:
      default-signifies-exhaustive: true
    depguard:
      rules:
        pure-core:
          list-mode: strict
          files: ["**/pkg/internal/pipeline/sender/core/*.go", "**/pkg/internal/model/policy/*.go", "**/pkg/internal/model/delivery/*.go", "!$test"]
          allow:
            - cmp$
            - encoding/binary$
            - errors$
            - fmt$
            - iter$
            - maps$
            - math$
            - slices$
            - strconv$
            - strings$
            - time$
            - github.com/cespare/xxhash/v2$
            - github.com/waybill-hq/waybill/pkg/event$
            - github.com/waybill-hq/waybill/pkg/internal/base/duration$
            - github.com/waybill-hq/waybill/pkg/internal/base/ids$
            - github.com/waybill-hq/waybill/pkg/internal/model/delivery$
            - github.com/waybill-hq/waybill/pkg/internal/model/limit$
            - github.com/waybill-hq/waybill/pkg/internal/model/policy$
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
            - github.com/waybill-hq/waybill/pkg/internal/base/text$
        publish-is-light:
          list-mode: strict
          files: ["**/pkg/publish/*.go", "!$test"]
          allow:
            - $gostd
            - github.com/twmb/franz-go/pkg/kgo$
            - github.com/waybill-hq/waybill/pkg/event$
            - github.com/waybill-hq/waybill/pkg/internal/base/ids$
        base-imports-no-later-group:
          files: ["**/pkg/internal/base/**", "!$test"]
          deny:
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/model, desc: &direction a package imports only from its own group and those before it}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/store, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/pipeline, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/web, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/service, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/tool, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/cli, desc: *direction}
        model-imports-no-later-group:
          files: ["**/pkg/internal/model/**", "!$test"]
          deny:
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/store, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/pipeline, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/web, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/service, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/tool, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/cli, desc: *direction}
        store-imports-no-later-group:
          files: ["**/pkg/internal/store/**", "!$test"]
          deny:
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/pipeline, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/web, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/service, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/tool, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/cli, desc: *direction}
        pipeline-imports-no-later-group:
          files: ["**/pkg/internal/pipeline/**", "!$test"]
          deny:
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/web, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/service, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/tool, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/cli, desc: *direction}
        web-imports-no-later-group:
          files: ["**/pkg/internal/web/**", "!$test"]
          deny:
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/service, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/tool, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/cli, desc: *direction}
        service-imports-no-later-group:
          files: ["**/pkg/internal/service/**", "!$test"]
          deny:
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/tool, desc: *direction}
            - {pkg: github.com/waybill-hq/waybill/pkg/cli, desc: *direction}
        tool-imports-no-later-group:
          files: ["**/pkg/internal/tool/**", "!$test"]
          deny:
            - {pkg: github.com/waybill-hq/waybill/pkg/cli, desc: *direction}
        roles-meet-only-in-service:
          files: ["**/pkg/**", "**/cmd/waybill/**", "!**/pkg/internal/service/*.go", "!$test"]
          deny:
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/pipeline/fanout$, desc: &roles roles talk through Kafka and Redis and only package service starts them}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/pipeline/notifier$, desc: *roles}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/pipeline/relay$, desc: *roles}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/pipeline/sender$, desc: *roles}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/web/api$, desc: *roles}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/web/console$, desc: *roles}
        only-the-sender-has-its-core:
          files: ["**/pkg/**", "!**/pkg/internal/pipeline/sender/**", "!**/pkg/internal/pipeline/simulation/**"]
          deny:
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/pipeline/sender/core, desc: what is stored or crosses roles is in model/delivery}
        no-test-code-in-the-product:
          files: ["**/pkg/**/*.go", "**/cmd/waybill/*.go", "!**/storetest/*.go", "!**/servicetest/*.go", "!$test"]
          deny:
            - {pkg: github.com/waybill-hq/waybill/test, desc: &support test support stays out of the binary}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/store/storetest, desc: *support}
            - {pkg: github.com/waybill-hq/waybill/pkg/internal/service/servicetest, desc: *support}

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
