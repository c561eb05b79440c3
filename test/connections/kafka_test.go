//go:build full

package connections

import (
	"errors"
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"github.com/waybill-hq/waybill/pkg/event"
	"github.com/waybill-hq/waybill/pkg/publish"
	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

const scramPassword = "pass word, with=signs"

func TestSecuredKafka(t *testing.T) {
	t.Parallel()
	authority := stack.NewAuthority(t)
	kafka := stack.OwnSecureKafka(t, authority)
	// install grants the principal what the service needs. The settings lead to a listener that does not take a nameless client.
	install := func(t *testing.T, principal, address string, settings ...string) *harness.Installation {
		installed := harness.InstallOn(t, kafka.Address, stack.RedisAddress(t),
			"--partitions", "1", "--service-principal", "User:"+principal, "--producer-principal", "User:orders")
		set(installed, slices.Concat([]string{"WAYBILL_KAFKA_BROKERS=" + address, "WAYBILL_KAFKA_CA_FILE=" + authority.File}, settings)...)
		return installed
	}
	login := func(mechanism, user, password string) []string {
		return []string{
			"WAYBILL_KAFKA_SASL=" + mechanism, "WAYBILL_KAFKA_USERNAME=" + user,
			"WAYBILL_KAFKA_PASSWORD_FILE=" + harness.WriteFile(t, "password", password+"\n"),
		}
	}
	addScramUsers(t, kafka.Address, map[string]kadm.ScramMechanism{"waybill": kadm.ScramSha512, "orders": kadm.ScramSha512, "older": kadm.ScramSha256})

	identity := authority.Issue("mutual")
	for name, way := range map[string]struct {
		principal, address string
		settings           []string
	}{
		"TLS":           {"nobody", kafka.TLS, nil},
		"mutual TLS":    {"CN=mutual", kafka.MutualTLS, []string{"WAYBILL_KAFKA_CERT_FILE=" + identity.CertificateFile, "WAYBILL_KAFKA_KEY_FILE=" + identity.KeyFile}},
		"PLAIN":         {stack.PlainUser, kafka.SASL, login("plain", stack.PlainUser, stack.PlainPassword)},
		"SCRAM-SHA-256": {"older", kafka.SASL, login("SCRAM-SHA-256", "older", scramPassword)},
	} {
		t.Run(name, func(t *testing.T) {
			installed := install(t, way.principal, way.address, way.settings...)
			process := installed.Serve()
			deliverOne(t, installed.API, "acme")
			process.Stop()
		})
	}

	t.Run("SCRAM-SHA-512 with the least privilege", func(t *testing.T) {
		installed := install(t, "waybill", kafka.SASL, login("scram-sha-512", "waybill", scramPassword)...)
		process := exercise(t, installed)
		receiver := harness.NewReceiver(t, nil)
		installed.AddEndpoint("globex", receiver.URL, "")
		publishAsOrders := func(topic string) error {
			publisher, err := publish.New(installed.Prefix+topic, kgo.SeedBrokers(kafka.SASL), kgo.DialTLSConfig(authority.Client("unused")),
				kgo.SASL(scram.Auth{User: "orders", Pass: scramPassword}.AsSha512Mechanism()))
			expect.NoError(t, err)
			_, err = publisher.Publish(t.Context(), event.Event{Type: "order.paid", PartnerID: "globex", Data: []byte(`{"total":599.00}`)})
			return errors.Join(err, publisher.Close(t.Context()))
		}
		expect.NoError(t, publishAsOrders(".events"))
		expect.Contains(t, string(receiver.AwaitAccepted(1)[0].Body), `{"total":599.00}`)
		if err := publishAsOrders(".deliveries"); !errors.Is(err, kerr.TopicAuthorizationFailed) {
			t.Errorf("a producer that writes deliveries got %v", err)
		}
		process.Stop()
		expect.Lacks(t, process.Output(), scramPassword)
		expect.Contains(t, run(t, installed, 1, "topics", "apply", "--prefix", "other"), "AUTHORIZATION_FAILED")
	})

	t.Run("a refusal is explained", func(t *testing.T) {
		installed := install(t, "waybill", kafka.SASL)
		usual := installed.Environment
		for cause, settings := range map[string][]string{
			"SASL_AUTHENTICATION_FAILED":              login("scram-sha-512", "waybill", "hunter2"),
			"certificate signed by unknown authority": {"WAYBILL_KAFKA_BROKERS=" + kafka.TLS, "WAYBILL_KAFKA_CA_FILE=", "WAYBILL_KAFKA_TLS=true"},
			"remote error: tls":                       {"WAYBILL_KAFKA_BROKERS=" + kafka.MutualTLS},
		} {
			installed.Environment = slices.Concat(usual, settings)
			process := installed.Start()
			installed.AwaitText("GET /readyz", cause)
			process.Stop()
			expect.Lacks(t, process.Output(), "hunter2")
		}
	})
}

func addScramUsers(t *testing.T, address string, users map[string]kadm.ScramMechanism) {
	admin, err := kadm.NewOptClient(kgo.SeedBrokers(address))
	expect.NoError(t, err)
	defer admin.Close()
	var wanted []kadm.UpsertSCRAM
	for user, mechanism := range users {
		wanted = append(wanted, kadm.UpsertSCRAM{User: user, Mechanism: mechanism, Iterations: 4096, Password: scramPassword})
	}
	altered, err := admin.AlterUserSCRAMs(t.Context(), nil, wanted)
	expect.NoError(t, errors.Join(err, altered.Error()))
}
