package stack

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/waybill-hq/waybill/test/expect"
)

// PlainUser and PlainPassword are the one login of a SecureKafka for SASL PLAIN. Users for SCRAM are made through its API.
const (
	PlainUser     = "plain-user"
	PlainPassword = "plain-password"
)

const secureProperties = `listeners=%[1]s,CONTROLLER://%[2]s
advertised.listeners=%[1]s
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,TLS:SSL,MUTUAL:SSL,SASL:SASL_SSL
ssl.keystore.type=PEM
ssl.keystore.location=%[3]s
ssl.truststore.type=PEM
ssl.truststore.location=%[4]s
listener.name.mutual.ssl.client.auth=required
sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512
listener.name.sasl.plain.sasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule required user_%[5]s="%[6]s";
listener.name.sasl.scram-sha-256.sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required;
listener.name.sasl.scram-sha-512.sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required;
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
super.users=User:ANONYMOUS
num.network.threads=1
`

// SecureKafka is one broker with an authorizer and a listener of each kind. On the plain listener and
// on TLS, a client has no name and may do anything. On the others it may do what its ACLs allow.
type SecureKafka struct {
	*Server
	// TLS, MutualTLS and SASL are addresses. SASL is over TLS.
	TLS, MutualTLS, SASL string
}

// OwnSecureKafka starts a broker whose certificate is from the authority, as its clients' must be.
func OwnSecureKafka(t testing.TB, authority *Authority) *SecureKafka {
	t.Helper()
	identity := authority.Issue("kafka")
	key, err := os.ReadFile(identity.KeyFile)
	expect.NoError(t, err)
	certificate, err := os.ReadFile(identity.CertificateFile)
	expect.NoError(t, err)
	keyStore := filepath.Join(t.TempDir(), "kafka.pem")
	expect.NoError(t, os.WriteFile(keyStore, slices.Concat(key, certificate), 0o600))

	kafka := &SecureKafka{}
	kafka.Server = Own(t, func(directory string, port int) (*Server, error) {
		for _, address := range []*string{&kafka.TLS, &kafka.MutualTLS, &kafka.SASL} {
			free, err := FreePort()
			if err != nil {
				return nil, err
			}
			*address = loopback(free)
		}
		listeners := fmt.Sprintf("PLAINTEXT://%s,TLS://%s,MUTUAL://%s,SASL://%s", loopback(port), kafka.TLS, kafka.MutualTLS, kafka.SASL)
		return NewKafkaWith(directory, port, func(controller string) string {
			return fmt.Sprintf(secureProperties, listeners, controller, keyStore, authority.File, PlainUser, PlainPassword)
		})
	})
	return kafka
}
