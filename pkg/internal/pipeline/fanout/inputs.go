package fanout

import (
	"context"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
	"go.uber.org/zap"

	"github.com/waybill-hq/waybill/pkg/internal/pipeline/intake"
	"github.com/waybill-hq/waybill/pkg/internal/store/record"
	"github.com/waybill-hq/waybill/pkg/internal/store/topic"
)

// inputWatch knows which further inputs cannot be read. They belong to other teams, and the loss of one must not stop the rest.
type inputWatch struct {
	Role
	admin   *kadm.Client
	missing []string
	checked time.Time
}

func (w *inputWatch) present() []string {
	return slices.DeleteFunc(w.Inputs.Topics(), func(name string) bool { return slices.Contains(w.missing, name) })
}

// refresh asks Kafka at most once in inputsInterval.
func (w *inputWatch) refresh(ctx context.Context) (changed bool, _ error) {
	if time.Since(w.checked) < inputsInterval {
		return false, nil
	}
	ctx, cancel := context.WithTimeout(ctx, inputsInterval)
	defer cancel()
	missing, err := topic.MissingInputs(ctx, w.admin, w.Inputs.Topics())
	w.checked = time.Now()
	if err != nil {
		return false, err
	}
	w.Metrics.MissingInputs.Set(float64(len(missing)))
	if slices.Equal(missing, w.missing) {
		return false, nil
	}
	w.missing = missing
	if len(missing) > 0 {
		w.Logger.Error("input topics do not exist or may not be read; fan-out goes on with the others. Check WAYBILL_INPUTS_FILE", zap.Strings("topics", missing))
	} else {
		w.Logger.Info("every input topic can be read again")
	}
	return true, nil
}

// checkFormat warns of an event that is delivered with Kafka Connect's wrapper or quotes still on it.
func (r Role) checkFormat(decoder *intake.Decoder, source *kgo.Record) {
	if !r.Inputs[source.Topic].Mapped() {
		return
	}
	if _, warned := r.FormatWarnings.Load(source.Topic); warned {
		return
	}
	if doubt := decoder.Doubt(source); doubt != nil {
		r.FormatWarnings.Store(source.Topic, true)
		r.Logger.Warn(doubt.Error()+". Until then, partners get it as it is", zap.String("record", record.Position(source)))
	}
}
