package api

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"math/big"
	"testing"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/test/expect"
)

func TestAPartnersPrivateKeyIsMeasuredBeforeItIsParsed(t *testing.T) {
	must := func(encoded []byte, err error) []byte {
		expect.NoError(t, err)
		return encoded
	}
	block := func(kind string, content []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: content}))
	}
	// pkcs1 has numbers of these sizes after its version. They make no valid key.
	pkcs1 := func(bits ...uint) []byte {
		numbers := []*big.Int{new(big.Int)}
		for _, size := range bits {
			numbers = append(numbers, new(big.Int).Lsh(big.NewInt(1), size-1))
		}
		return must(asn1.Marshal(numbers))
	}
	pkcs8 := func(key []byte) []byte {
		return must(asn1.Marshal(wrappedKey{Algorithm: asn1.RawValue{Tag: asn1.TagSequence, IsCompound: true}, Key: key}))
	}
	curve, err := ecdsa.GenerateKey(elliptic.P384(), rand.Reader)
	expect.NoError(t, err)
	largest, lopsided := pkcs1(8192, 17, 8192, 4096, 4096, 4096, 4096, 4096), pkcs1(8192, 17, 8, 8000, 192)

	for name, each := range map[string]struct {
		written string
		refused bool
	}{
		"the largest RSA key":    {block("RSA PRIVATE KEY", largest), false},
		"the same in PKCS #8":    {block("PRIVATE KEY", pkcs8(largest)), false},
		"a curve":                {block("EC PRIVATE KEY", must(x509.MarshalECPrivateKey(curve))), false},
		"a curve in PKCS #8":     {block("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(curve))), false},
		"a large certificate":    {block("CERTIFICATE", make([]byte, 2*maxKeyBytes)) + block("RSA PRIVATE KEY", largest), false},
		"a larger modulus":       {block("RSA PRIVATE KEY", pkcs1(8193, 17, 8, 4096, 4097)), true},
		"one large prime":        {block("RSA PRIVATE KEY", lopsided), true},
		"wrapped and mislabeled": {block("CERTIFICATE", nil) + block("EC PRIVATE KEY", pkcs8(lopsided)), true},
		"a large exponent":       {block("RSA PRIVATE KEY", pkcs1(2048, 17, 100_000, 1024, 1024)), true},
	} {
		fields := apitypes.AuthFields{Type: "client_certificate", PrivateKey: secret.Text(each.written)}
		_, err := new(API).parseAuth(t.Context(), caller{partnerID: "acme"}, fields)
		expect.Equal(t, name+" is refused", err != nil, each.refused)
		_, err = new(API).parseAuth(t.Context(), caller{}, fields)
		expect.NoError(t, err)
	}
}
