package service

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/redis/go-redis/v9"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
)

// NewLogger writes each message at most 20 times a second, and one in a thousand beyond that, so that a flood stays cheap.
func NewLogger(settings config.Settings, output io.Writer) *zap.Logger {
	layout := zap.NewProductionEncoderConfig()
	layout.EncodeTime = func(moment time.Time, encoder zapcore.PrimitiveArrayEncoder) {
		encoder.AppendString(text.Time(moment.Truncate(time.Millisecond)))
	}
	encoder := zapcore.NewConsoleEncoder(layout)
	if settings.LogJSON {
		encoder = zapcore.NewJSONEncoder(layout)
	}
	core := zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(output)), settings.LogLevel)
	return zap.New(zapcore.NewSamplerWithOptions(core, time.Second, 20, 1000))
}

// LogRedisTo takes over go-redis's process-wide log. Its lines repeat errors that its callers get anyway.
func LogRedisTo(logger *zap.Logger) { redis.SetLogger(redisLog{logger.Named("redis")}) }

type redisLog struct{ logger *zap.Logger }

func (l redisLog) Printf(_ context.Context, format string, arguments ...any) {
	l.logger.Debug("go-redis", zap.String("line", fmt.Sprintf(format, arguments...)))
}
