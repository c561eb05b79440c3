package budget

import (
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
)

const (
	// MaxEndpointBytes is the most that a partner can make one endpoint take.
	MaxEndpointBytes = 256 << 10

	// recordBytes covers the fields of a fixed size, in an endpoint's two records and in the registry's index of changes.
	recordBytes = 800
	// secretsBytes is set aside for a live endpoint's secrets, so that a rotation needs no room unless its secret is beyond usualSecretBytes.
	secretsBytes     = 1400
	usualSecretBytes = 160
	// memberBytes covers the punctuation and the name that go with a text.
	memberBytes = 12
)

// EndpointBytes estimates what an endpoint takes in Redis. Encoding and encrypting it to be exact would cost a hundred times as much.
func EndpointBytes(endpoint *registry.Endpoint) int64 {
	// The route is stored twice.
	route := 2 * (textBytes(endpoint.PartnerID, endpoint.Filter) + textBytes(endpoint.Types...))
	if endpoint.Deleted {
		return recordBytes + route
	}
	private := destinationBytes(endpoint.Destination) + authBytes(endpoint.Auth)
	if endpoint.CACertificate != "" {
		private += textBytes("ca_certificate", endpoint.CACertificate)
	}
	if endpoint.Pending != nil {
		private += destinationBytes(endpoint.Pending.Destination)
	}
	for _, each := range endpoint.Secrets {
		private += max(0, textBytes(each.Value.Reveal())-usualSecretBytes)
	}
	for name, value := range endpoint.Headers {
		private += textBytes(name, value.Reveal())
	}
	// The private part is encrypted, and then written in base64.
	return recordBytes + secretsBytes + route + private*4/3
}

func destinationBytes(destination registry.Destination) int64 {
	bytes := textBytes(destination.URL.URL.Reveal()) + basicBytes(destination.URL.Basic)
	for pattern, address := range destination.TypeURLs {
		bytes += textBytes(pattern, address.URL.Reveal()) + basicBytes(address.Basic)
	}
	return bytes
}

func basicBytes(basic *registry.Basic) int64 {
	if basic == nil {
		return 0
	}
	return textBytes(basic.Username, basic.Password.Reveal())
}

func authBytes(auth registry.Auth) int64 {
	bytes := basicBytes(auth.Basic) + textBytes(auth.Bearer.Reveal())
	if grant := auth.OAuth2; grant != nil {
		bytes += textBytes(grant.TokenURL.Reveal(), grant.ClientID, grant.ClientSecret.Reveal(), grant.Audience) + textBytes(grant.Scopes...)
	}
	if pair := auth.Certificate; pair != nil {
		bytes += textBytes(pair.Chain, pair.PrivateKey.Reveal())
	}
	return bytes
}

// textBytes counts JSON's escapes, which can make a text six times as long.
func textBytes(texts ...string) (bytes int64) {
	for _, text := range texts {
		bytes += int64(memberBytes + len(text))
		for index := range len(text) {
			switch character := text[index]; {
			case character == '"', character == '\\', character == '\n':
				bytes++
			case character < ' ':
				bytes += 5
			}
		}
	}
	return bytes
}
