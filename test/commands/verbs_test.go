package commands

import (
	"context"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/rogpeppe/go-internal/testscript"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

type script = *testscript.TestScript

// commands are what scripts have beside testscript's own. Topics are named without the prefix.
var commands = map[string]func(script, bool, []string){
	// serve [FLAG...] starts the service, and points WAYBILL_URL at it.
	"serve": func(s script, _ bool, flags []string) {
		worldOf(s).start(s, "serve.log", append([]string{"serve"}, flags...)...)
		awaitText(s, `"msg":"ready"`, func() string { return s.ReadFile("serve.log") })
		s.Setenv("WAYBILL_URL", "http://"+find(s, `"msg":"listening","address":"([^"]+)"`, s.ReadFile("serve.log")))
	},
	// start FILE ARGUMENT... runs waybill in the background, and crash kills all that were started.
	"start": func(s script, _ bool, given []string) { worldOf(s).start(s, given[0], given[1:]...) },
	"crash": func(s script, _ bool, _ []string) { worldOf(s).kill() },
	// await PATTERN COMMAND... repeats a command until its output matches.
	"await": func(s script, _ bool, given []string) {
		fmt.Fprint(s.Stdout(), awaitText(s, given[0], func() string {
			_ = s.Exec(given[1], given[2:]...)
			return s.ReadFile("stdout")
		}))
	},
	// capture NAME PATTERN sets a variable to the first group in the last output.
	"capture": func(s script, _ bool, given []string) { s.Setenv(given[0], find(s, given[1], s.ReadFile("stdout"))) },
	// api METHOD PATH [BODY] calls the API, with variables in the body filled in.
	"api": func(s script, _ bool, given []string) {
		body := regexp.MustCompile(`\$\w+`).ReplaceAllStringFunc(strings.Join(given[2:], ""), func(name string) string { return s.Getenv(name[1:]) })
		fmt.Fprintln(s.Stdout(), call(s, given[0], s.Getenv("WAYBILL_URL")+given[1], body))
	},
	// answer STATUS sets what the receiver answers.
	"answer": func(s script, _ bool, given []string) {
		own, status := worldOf(s), number(s, given[0])
		own.mutex.Lock()
		defer own.mutex.Unlock()
		own.status = status
	},
	// received COUNT waits for that many accepted deliveries, and prints all.
	"received": func(s script, _ bool, given []string) {
		_, err := expect.Wait(given[0]+" deliveries", harness.Stall, func() (int, bool) {
			count := len(worldOf(s).received())
			return count, count >= number(s, given[0])
		})
		s.Check(err)
		fmt.Fprintln(s.Stdout(), strings.Join(worldOf(s).received(), "\n"))
	},
	// produce TOPIC KEY VALUE writes a record, whose value may have Go's escapes.
	"produce": func(s script, _ bool, given []string) {
		value, err := strconv.Unquote(`"` + strings.ReplaceAll(given[2], `"`, `\"`) + `"`)
		s.Check(err)
		produce(s, given[0], kgo.KeyStringRecord(given[1], value))
	},
	// steps PARTNER COUNT publishes numbered events about ten documents.
	"steps": func(s script, _ bool, given []string) {
		var records []*kgo.Record
		for step := range number(s, given[1]) {
			records = append(records, harness.Event(given[0], fmt.Sprint("d", step%10), fmt.Sprint("s", step), fmt.Sprintf(`{"n":%d}`, step)))
		}
		produce(s, "events", records...)
	},
	// inorder COUNT requires that exactly those steps arrived, and that no document went back or skipped one.
	"inorder": func(s script, _ bool, given []string) {
		arrived := map[int]bool{}
		for _, line := range worldOf(s).received() {
			step := number(s, find(s, `"n":(\d+)`, line))
			if arrived[step+10] || step >= 10 && !arrived[step-10] {
				s.Fatalf("step %d is out of order", step)
			}
			arrived[step] = true
		}
		if len(arrived) != number(s, given[0]) {
			s.Fatalf("%d different steps arrived", len(arrived))
		}
	},
	// alter TOPIC KEY VALUE changes a config behind Waybill's back.
	"alter": func(s script, _ bool, given []string) {
		client := kafka(s)
		defer client.Close()
		_, err := kadm.NewClient(client).AlterTopicConfigs(context.Background(), []kadm.AlterConfig{{Name: given[1], Value: &given[2]}}, topic(s, given[0]))
		s.Check(err)
	},
	// expand FILE fills in the prefix.
	"expand": func(s script, _ bool, given []string) {
		fmt.Fprint(s.Stdout(), strings.ReplaceAll(s.ReadFile(given[0]), "$WAYBILL_PREFIX", s.Getenv("WAYBILL_PREFIX")))
	},
	// wipe removes the installation from Redis.
	"wipe": func(s script, _ bool, _ []string) {
		ctx, client := context.Background(), redis.NewClient(&redis.Options{Addr: strings.TrimPrefix(s.Getenv("WAYBILL_REDIS_URL"), "redis://")})
		defer client.Close()
		s.Check(client.Del(ctx, client.Keys(ctx, s.Getenv("WAYBILL_PREFIX")+":*").Val()...).Err())
	},
}

func awaitText(s script, pattern string, read func() string) string {
	wanted := regexp.MustCompile("(?m)" + pattern)
	looks := 0
	text, err := expect.Wait(strconv.Quote(pattern), harness.Stall, func() (string, bool) {
		// A look may start a process, and a loop of those would starve the one that is waited for.
		time.Sleep(min(time.Duration(looks)*20*time.Millisecond, 200*time.Millisecond))
		looks++
		text := read()
		return text, wanted.MatchString(text)
	})
	s.Check(err)
	return text
}

func find(s script, pattern, text string) string {
	found := regexp.MustCompile("(?m)" + pattern).FindStringSubmatch(text)
	if found == nil {
		s.Fatalf("no %q in:\n%s", pattern, text)
	}
	return found[1]
}

func number(s script, written string) int {
	parsed, err := strconv.Atoi(written)
	s.Check(err)
	return parsed
}

func topic(s script, name string) string { return s.Getenv("WAYBILL_PREFIX") + "." + name }

func kafka(s script, options ...kgo.Opt) *kgo.Client {
	client, err := kgo.NewClient(append(options, kgo.SeedBrokers(s.Getenv("WAYBILL_KAFKA_BROKERS")), kgo.MetadataMinAge(100*time.Millisecond))...)
	s.Check(err)
	return client
}

func produce(s script, name string, records ...*kgo.Record) {
	ctx, cancel := context.WithTimeout(context.Background(), harness.Patience)
	defer cancel()
	client := kafka(s, kgo.DefaultProduceTopic(topic(s, name)))
	defer client.Close()
	s.Check(client.ProduceSync(ctx, records...).FirstErr())
}
