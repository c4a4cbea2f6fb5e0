// Records what concurrent clients of a cluster see, and checks that against what docs/ha.md promises.
//
//	history record SETTINGS > FILE    until standard input ends
//	history check < FILE              exits with 1 if a promise was broken
package main

import (
	"fmt"
	"os"
)

// An Operation is one line of a history: a request to a KV version 2 secret, and what came of it.
type Operation struct {
	Node    int    `json:"node"`
	Kind    string `json:"kind"` // read, write or cas
	Key     string `json:"key"`
	Call    int64  `json:"call"` // nanoseconds on a monotonic clock
	Return  int64  `json:"return"`
	Outcome string `json:"outcome"` // done, mismatch, refused (sure to have had no effect), unknown or unexpected
	Version int    `json:"version"` // read or made; 0 for a secret that is absent
	Value   string `json:"value"`   // read or sent; no two writes send the same
	Cas     int    `json:"cas"`
	// A read of a node with standby_max_staleness may miss the writes of this long before its call,
	Staleness int64 `json:"staleness"`
	// but not the one that made this version, whose X-Vault-Index it has sent.
	AtLeast int    `json:"at_least"`
	Answer  string `json:"answer,omitempty"` // of an unexpected outcome
}

func main() {
	var err error
	switch {
	case len(os.Args) == 3 && os.Args[1] == "record":
		err = record(os.Args[2])
	case len(os.Args) == 2 && os.Args[1] == "check":
		err = check(os.Stdin)
	default:
		fmt.Fprintln(os.Stderr, "usage: history record SETTINGS | history check")
		os.Exit(2)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}
