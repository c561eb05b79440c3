package delivery_test

import (
	"testing"
	"time"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/test/expect"
)

// A partition can lie idle for longer than a stream's watermark is kept. Its next owner must not take that for a recreated topic.
func TestADeliveryWhoseWatermarkHasExpiredIsNotMissed(t *testing.T) {
	input := delivery.Origin{ID: [16]byte{1}, Offset: 7}
	inOrder, overtaker := &delivery.Delivery{Origin: input}, &delivery.Delivery{Origin: input.On(delivery.NewStream())}
	now, read := time.Now(), delivery.Watermarks{}
	expect.Equal(t, "an overtaker that was never read", read.Miss(overtaker, now), true)
	read.Advance(overtaker.Watermark())
	expect.Equal(t, "once it was read", read.Miss(overtaker, now), false)

	later := now.Add(3 * delivery.ReplayLife)
	expect.Equal(t, "watermarks that have expired", len(read.Expire(later)), 1)
	expect.Equal(t, "after that", read.Miss(overtaker, later), false)
	expect.Equal(t, "an input's delivery that was never read", read.Miss(inOrder, later), true)
}
