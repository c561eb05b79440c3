package api

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/base/secret"
	"github.com/waybill-hq/waybill/pkg/internal/base/wait"
)

const (
	idempotencyHeader = "Idempotency-Key"
	idempotencyLife   = 24 * time.Hour
	// A request under way holds its key with this and a token. No sealed answer starts so.
	underWay = "?"
	// repeatPatience is how long a repeat waits for the first request's answer.
	repeatPatience = 10 * time.Second
)

// storedAnswer is kept encrypted, because answers hold secrets.
type storedAnswer struct {
	Request []byte `json:"request"`
	Status  int    `json:"status"`
	Body    []byte `json:"body"`
}

// recorder holds an answer back. One that is stored first is found by a repeat that follows it at once.
type recorder struct {
	http.ResponseWriter
	status int
	body   bytes.Buffer
}

func (r *recorder) WriteHeader(status int)         { r.status = status }
func (r *recorder) Write(part []byte) (int, error) { return r.body.Write(part) }

// serveOnce gives every repeat of a request the first one's answer. Keys are apart for each partner, and for operators.
func (a *API) serveOnce(writer http.ResponseWriter, request *http.Request, who caller, serve func(context.Context, http.ResponseWriter, caller)) error {
	given := request.Header.Get(idempotencyHeader)
	if len(given) > 255 {
		return invalid("%s: is longer than 255 bytes", idempotencyHeader)
	}
	name := sha256.Sum256([]byte(a.Registry.Tenure(who.partnerID).Key() + "/" + given))
	key := a.Ledger.Prefix.Key("answer."+hex.EncodeToString(name[:1]), hex.EncodeToString(name[1:20]))
	digest, began := sha256.New(), time.Now()
	digest.Write([]byte(request.URL.RequestURI() + "\n"))
	digest.Write(who.body)
	answer := storedAnswer{Request: digest.Sum(nil)}
	a.Throttle.Charge(who.partnerID, began)
	who.repeatable = key + string(answer.Request)

	// A client that hangs up will ask again, and must then find the whole answer and not half the work.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(request.Context()), requestTimeout)
	defer cancel()
	earlier, err := a.claimKey(ctx, who, key)
	switch {
	case err != nil:
		return err
	case earlier == nil:
		recorded := &recorder{ResponseWriter: writer, status: http.StatusOK}
		serve(ctx, recorded, who)
		answer.Status, answer.Body = recorded.status, recorded.body.Bytes()
		if err := a.storeAnswer(who, key, answer); err != nil {
			a.Logger.Warn("could not store an answer, so a repeat of its request would be carried out again", zap.Error(err))
		}
	case !bytes.Equal(earlier.Request, answer.Request):
		return problem(http.StatusConflict, "idempotency_conflict", "%s: was used with another request", idempotencyHeader)
	default:
		answer = *earlier
		writer.Header().Set("Content-Type", "application/json")
		writer.Header().Set("Idempotent-Replayed", "true")
	}
	writer.WriteHeader(answer.Status)
	_, _ = writer.Write(answer.Body) // A client that has gone will ask again.
	return nil
}

// claimKey returns nil if this is the first request with the key. A repeat has its turn when it returns.
func (a *API) claimKey(ctx context.Context, who caller, key string) (earlier *storedAnswer, _ error) {
	client, token := a.Ledger.Client, underWay+rand.Text()
	pause := 20 * time.Millisecond
	for deadline := time.Now().Add(repeatPatience); time.Now().Before(deadline); pause = min(2*pause, time.Second) {
		if won, err := client.SetNX(ctx, key, token, 2*requestTimeout).Result(); won || err != nil {
			return nil, err
		}
		// A stored answer can have a megabyte, so reading it is work like any other.
		if err := who.turn.Run(ctx); err != nil {
			return nil, err
		}
		switch value, err := client.Get(ctx, key).Result(); {
		case value == token:
			return nil, nil
		case err == nil && !strings.HasPrefix(value, underWay):
			if err := secret.Open(a.Keyring, key, []byte(value), &earlier); err != nil {
				return nil, fmt.Errorf("a stored answer: %w", err)
			}
			return earlier, nil
		case err != nil && !errors.Is(err, redis.Nil):
			return nil, err
		}
		// The first request may need the turn.
		who.turn.Pause()
		if !wait.For(ctx, pause) {
			return nil, ctx.Err()
		}
	}
	return nil, problem(http.StatusConflict, "idempotency_conflict", "%s: the first request with it is still under way; try again", idempotencyHeader)
}

// storeAnswer frees the key after a failure of ours, so that the repeat is carried out.
func (a *API) storeAnswer(who caller, key string, answer storedAnswer) error {
	ctx, cancel := context.WithTimeout(context.Background(), repeatPatience)
	defer cancel()
	if answer.Status >= http.StatusInternalServerError || answer.Status == http.StatusTooManyRequests {
		return a.Ledger.Client.Del(ctx, key).Err()
	}
	sealed, err := secret.Seal(a.Keyring, key, answer)
	if err != nil {
		return err
	}
	if err := a.Ledger.Client.Set(ctx, key, sealed, idempotencyLife).Err(); err != nil || who.operator() {
		return err
	}
	if err := a.Budgets.ChargeStored(ctx, who.partnerID, len(sealed), idempotencyLife); err != nil {
		a.Logger.Warn("could not count a stored answer against its partner's budget", zap.Error(err))
	}
	return nil
}
