//go:build !full

package expect

const realServers = false
