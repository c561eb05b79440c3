package config

import (
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"go.uber.org/zap/zapcore"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
	"github.com/waybill-hq/waybill/pkg/internal/base/duration"
	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/catalog"
	"github.com/waybill-hq/waybill/pkg/internal/pipeline/intake"
	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

// No error in this file quotes a value that could be a secret.

func plain[T ~string](written string) (T, error) { return T(written), nil }

func listOf[T any](parse func(string) (T, error), least int) func(string) ([]T, error) {
	return func(written string) (list []T, _ error) {
		for item := range strings.SplitSeq(written, ",") {
			item = strings.TrimSpace(item)
			if item != "" {
				parsed, err := parse(item)
				if err != nil {
					return nil, err
				}
				list = append(list, parsed)
			}
		}
		if len(list) < least {
			return nil, errors.New("is an empty list")
		}
		return list, nil
	}
}

func oneOf(choices ...string) func(string) (string, error) {
	return func(written string) (string, error) {
		if !slices.Contains(choices, written) {
			return "", fmt.Errorf("%.40q is not one of %s", written, strings.Join(choices, ", "))
		}
		return written, nil
	}
}

func inLowerCase(parse func(string) (string, error)) func(string) (string, error) {
	return func(written string) (string, error) { return parse(strings.ToLower(written)) }
}

func boolean(written string) (bool, error) {
	value, err := strconv.ParseBool(written)
	if err != nil {
		return false, fmt.Errorf("%.40q is not true or false", written)
	}
	return value, nil
}

func whole(least, most, unit int) func(string) (int, error) {
	return func(written string) (int, error) {
		number, err := strconv.Atoi(written)
		if err != nil || number < least || number > most {
			return 0, fmt.Errorf("%.40q is not a whole number from %d to %d", written, least, most)
		}
		return number * unit, nil
	}
}

func secondOrMore(written string) (time.Duration, error) {
	parsed, err := duration.Parse(written)
	if err == nil && parsed < time.Second {
		err = errors.New("must be 1s or more")
	}
	return parsed, err
}

func hostPort(written string) (string, error) {
	_, port, err := net.SplitHostPort(written)
	if _, errPort := strconv.ParseUint(port, 10, 16); err != nil || errPort != nil {
		return "", errors.New("must be host:port, such as 127.0.0.1:9092")
	}
	return written, nil
}

func baseURL(written string) (string, error) {
	parsed, err := url.Parse(written)
	if err != nil || parsed.Host == "" || parsed.Scheme != "http" && parsed.Scheme != "https" || parsed.User != nil || parsed.RawQuery != "" {
		return "", errors.New("must be an http:// or https:// URL without user info or a query")
	}
	return strings.TrimRight(written, "/"), nil
}

func redisURL(written string) (*redis.Options, error) {
	options, err := redis.ParseURL(written)
	if err != nil {
		return nil, errors.New("must be redis://[user:password@]host:port[/database] or rediss://, with special characters percent-encoded")
	}
	return options, nil
}

func prefix(written string) (names.Prefix, error) {
	return names.Prefix(written), names.Prefix(written).Validate()
}

func operatorKey(written string) (secret.Text, error) {
	if len([]rune(written)) < 16 {
		return "", errors.New("must have 16 characters or more")
	}
	return secret.Text(written), nil
}

func keyring(written string) (secret.Keyring, error) {
	// A file may have a key on each line.
	keys := strings.FieldsFunc(written, func(letter rune) bool { return letter == '\n' || letter == '\r' })
	for index, key := range keys {
		keys[index] = strings.TrimSuffix(strings.TrimSpace(key), ",")
	}
	return secret.ParseKeyring(secret.Text(strings.Join(keys, ",")))
}

func network(written string) (netip.Prefix, error) {
	if address, err := netip.ParseAddr(written); err == nil {
		return address.Unmap().Prefix(address.Unmap().BitLen())
	}
	parsed, err := netip.ParsePrefix(written)
	if err != nil {
		return parsed, fmt.Errorf("%.50q is not a CIDR such as 10.1.0.0/16", written)
	}
	return parsed.Masked(), nil
}

// SystemRoots returns a pool that can be added to. A machine without roots gets an empty one.
func SystemRoots() *x509.CertPool {
	if pool, err := x509.SystemCertPool(); err == nil {
		return pool
	}
	return x509.NewCertPool()
}

// readText does not quote a path that it cannot open, in case a secret or a key itself was put in its place.
func readText(path string) ([]byte, error) {
	content, err := decode.ReadFile(path)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("the file cannot be read: %w", failure.Err)
	} else if err != nil {
		return nil, err
	}
	return text.Decode(content)
}

func roots(path string) (*x509.CertPool, error) { return addRoots(SystemRoots(), path) }

func addRoots(pool *x509.CertPool, path string) (*x509.CertPool, error) {
	content, err := readText(path)
	if err != nil {
		return nil, err
	}
	if !pool.AppendCertsFromPEM(content) {
		return nil, fmt.Errorf("%s has no certificate in PEM", path)
	}
	return pool, nil
}

func catalogs(written string) ([]catalog.EventType, error) {
	lists, err := listOf(catalog.BuiltIn, 0)(written)
	return slices.Concat(lists...), err
}

func inputs(path string) (intake.Inputs, error) {
	content, err := decode.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return intake.ParseInputs(content)
}

func logLevel(written string) (zapcore.Level, error) {
	if _, err := oneOf("debug", "info", "warn", "error")(strings.ToLower(written)); err != nil {
		return 0, err
	}
	return zapcore.ParseLevel(strings.ToLower(written))
}

func logJSON(written string) (bool, error) {
	format, err := oneOf("json", "text")(strings.ToLower(written))
	return format == "json", err
}
