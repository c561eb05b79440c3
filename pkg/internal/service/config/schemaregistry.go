package config

import (
	"errors"
	"net/url"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/store/confluent"
)

var schemaRegistryDefinitions = []definition{
	{"schema_registry_url", "", "The Schema Registry for records in Confluent framing, with any Basic credentials as user info.",
		field(func(s *Settings) *secret.Text { return &s.SchemaRegistry.URL }, schemaRegistryURL)},
	{"schema_registry_token", "", "A bearer token for it.",
		field(func(s *Settings) *secret.Text { return &s.SchemaRegistry.Token }, plain[secret.Text])},
	{"schema_registry_oauth_token_url", "", "Where to get tokens for it instead, by OAuth2's client credentials grant.",
		field(func(s *Settings) *string { return &s.SchemaRegistry.OAuth.TokenURL }, tokenURL)},
	{"schema_registry_oauth_client_id", "", "The client's id there.",
		field(func(s *Settings) *string { return &s.SchemaRegistry.OAuth.ClientID }, plain[string])},
	{"schema_registry_oauth_client_secret", "", "That client's secret.",
		field(func(s *Settings) *secret.Text { return &s.SchemaRegistry.OAuth.ClientSecret }, plain[secret.Text])},
	{"schema_registry_oauth_scopes", "", "The scopes to ask for.",
		field(func(s *Settings) *[]string { return &s.SchemaRegistry.OAuth.Scopes }, listOf(plain[string], 0))},
	{"schema_registry_cluster", "", "For a token in Confluent Cloud, the registry's logical cluster, such as lsrc-abc123.",
		field(func(s *Settings) *string { return &s.SchemaRegistry.Cluster }, plain[string])},
	{"schema_registry_identity_pool", "", "For a token in Confluent Cloud, the identity pool's id.",
		field(func(s *Settings) *string { return &s.SchemaRegistry.IdentityPool }, plain[string])},
}

func schemaRegistryURL(written string) (secret.Text, error) {
	_, err := confluent.ParseURL(secret.Text(written))
	return secret.Text(written), err
}

// tokenURL refuses user info, since errors quote this URL.
func tokenURL(written string) (string, error) {
	parsed, err := url.Parse(written)
	if err != nil || parsed.Hostname() == "" || parsed.Scheme != "http" && parsed.Scheme != "https" || parsed.User != nil {
		return "", errors.New("must be an http:// or https:// URL without a user or password")
	}
	return written, nil
}

func checkSchemaRegistry(access confluent.Access) error {
	grant := access.OAuth
	hasToken, hasGrant := access.Token != "", grant.TokenURL != "" || grant.ClientID != "" || grant.ClientSecret != "" || len(grant.Scopes) > 0
	switch address, err := confluent.ParseURL(access.URL); {
	case !hasToken && !hasGrant:
		return nil
	case err != nil:
		return errors.New("WAYBILL_SCHEMA_REGISTRY_URL is required with credentials for the Schema Registry")
	case hasToken && hasGrant, address.User != nil:
		return errors.New("the Schema Registry takes only one of a password in its URL, WAYBILL_SCHEMA_REGISTRY_TOKEN and WAYBILL_SCHEMA_REGISTRY_OAUTH_TOKEN_URL")
	case hasGrant && (grant.TokenURL == "" || grant.ClientID == "" || grant.ClientSecret == ""):
		return errors.New("OAuth2 for the Schema Registry needs WAYBILL_SCHEMA_REGISTRY_OAUTH_TOKEN_URL, WAYBILL_SCHEMA_REGISTRY_OAUTH_CLIENT_ID and WAYBILL_SCHEMA_REGISTRY_OAUTH_CLIENT_SECRET")
	}
	return nil
}
