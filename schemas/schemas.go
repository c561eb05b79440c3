// Package schemas holds Waybill's Avro schemas, built-in profiles and example catalogs.
package schemas

import "embed"

// Files has *.avsc, profiles/*.yaml and catalogs/*.yaml.
//
//go:embed *.avsc profiles/*.yaml catalogs/*.yaml
var Files embed.FS
