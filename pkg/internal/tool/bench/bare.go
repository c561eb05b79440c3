package bench

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"net/http"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"
)

const bareWorkers = 64

// bareLoop only signs and posts, with net/http and nothing else. Each worker has its own documents, which keeps their order.
type bareLoop struct {
	client *http.Client
	url    string
	key    []byte
}

// bareLoop returns a loop whose connections the caller closes.
func (r *run) bareLoop() bareLoop {
	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: r.settings.Roots}, MaxIdleConnsPerHost: bareWorkers, DisableCompression: true}
	return bareLoop{client: &http.Client{Transport: transport}, url: r.partners.url, key: r.key}
}

func (b bareLoop) send(ctx context.Context, load workload, first, end int) error {
	workers, ctx := errgroup.WithContext(ctx)
	for worker := range bareWorkers {
		workers.Go(func() error {
			for event := first; event < end; event++ {
				if load.document(event)%bareWorkers != worker {
					continue
				}
				if err := b.post(ctx, load, event); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return workers.Wait()
}

func (b bareLoop) post(ctx context.Context, load workload, event int) error {
	body := appendBody(make([]byte, 0, 1280), event)
	id, timestamp := strconv.Itoa(event), strconv.FormatInt(time.Now().Unix(), 10)
	digest := hmac.New(sha256.New, b.key)
	digest.Write([]byte(id + "." + timestamp + "."))
	digest.Write(body)

	request, err := http.NewRequestWithContext(ctx, http.MethodPost, b.url+load.path(load.endpoint(event)), bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header = http.Header{
		"Content-Type": {"application/json"}, "Webhook-Id": {id}, "Webhook-Timestamp": {timestamp},
		"Webhook-Signature": {"v1," + base64.StdEncoding.EncodeToString(digest.Sum(nil))},
	}
	response, err := b.client.Do(request)
	if err != nil {
		return err
	}
	return response.Body.Close()
}
