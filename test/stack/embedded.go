//go:build !full

package stack

// Real says whether tests run on Apache Kafka and Redis.
const Real = false
