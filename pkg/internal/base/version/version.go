// Package version names the release.
package version

// Number is shown in the User-Agent header and by `waybill --version`. A release build sets it with -ldflags -X.
var Number = "0.2.0"
