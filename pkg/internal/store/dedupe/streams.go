package dedupe

import (
	"context"
	_ "embed"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/waybill-hq/waybill/pkg/internal/model/delivery"
	"github.com/waybill-hq/waybill/pkg/internal/store/redisops"
)

// The sender can tell a repeat only if it comes on the same stream as the first. So before an event is written, Redis is told
// its stream. The first process to tell decides, and any that reads the record again, or at the same time, is held to that.

// maxRuns is how many runs Redis keeps of one input partition. It keeps them for a stream's life.
const maxRuns = 10_000

var (
	//go:embed streams.lua
	streamsSource string
	streamsScript = redis.NewScript(streamsSource)
)

// Run is offsets in a row, First and Last included, whose events are on one stream.
type Run struct {
	First, Last int64
	Stream      delivery.Stream
}

// Proposal is one process's wish for some records of an input partition.
type Proposal struct {
	Source      delivery.Source
	First, Last int64
	// Runs are in order. An offset that is in none is on the zero stream.
	Runs []Run
	// After is the Last of the process's previous proposal, or -1.
	After int64
	// LogEnd, in a first proposal, is where the log ended when the process began to read it. If Redis has heard nothing
	// of the records just before First, someone may have written those up to there without telling it. They all get the zero stream.
	LogEnd int64
}

// Agree returns the runs that hold for each proposal's offsets, in order. A repeated call gives the same answer.
func (s Store) Agree(ctx context.Context, proposals []Proposal) ([][]Run, error) {
	calls := make([]redisops.ScriptCall, len(proposals))
	for index, each := range proposals {
		source := hex.EncodeToString(each.Source.ID[:]) + ":" + strconv.Itoa(int(each.Source.Partition))
		call := &calls[index]
		call.Keys = []string{s.decidedKey(), s.Prefix.Key("inputs", "runs:"+source)}
		call.Arguments = []any{source, each.First, each.Last, each.After, each.LogEnd, maxRuns, int64(delivery.ReplayLife.Seconds())}
		for _, run := range each.Runs {
			call.Arguments = append(call.Arguments, run.First, run.Last, hex.EncodeToString(run.Stream[:]))
		}
	}
	replies, err := redisops.RunScripts(ctx, s.Client, streamsScript, calls)
	agreed := make([][]Run, len(proposals))
	for index := 0; index < len(replies) && err == nil; index++ {
		agreed[index], err = parseRuns(replies[index])
	}
	if err != nil {
		return nil, fmt.Errorf("agreeing on the events' streams in Redis: %w", err)
	}
	return agreed, nil
}

func (s Store) decidedKey() string { return s.Prefix.Key("inputs", "decided") }

func parseRuns(reply *redis.Cmd) (runs []Run, _ error) {
	texts, err := reply.StringSlice()
	if err != nil {
		return nil, err
	}
	for pair := range slices.Chunk(texts, 2) {
		streamText, firstText, _ := strings.Cut(pair[0], ":")
		stream, errStream := hex.DecodeString(streamText)
		first, errFirst := strconv.ParseInt(firstText, 10, 64)
		last, errLast := strconv.ParseFloat(pair[len(pair)-1], 64)
		if errStream != nil || errFirst != nil || errLast != nil || len(stream) != len(delivery.Stream{}) {
			return nil, fmt.Errorf("%.80q is not a run", pair)
		}
		runs = append(runs, Run{First: first, Last: int64(last), Stream: delivery.Stream(stream)})
	}
	return runs, nil
}
