package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptrace"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	clientsOfANode = 3
	keyCount       = 3
)

type node struct {
	URL       string
	CA        string // PEM
	Staleness int64
}

type settings struct {
	Token string
	Nodes []node
}

// What any client has last heard of a key.
type news struct {
	version int
	index   string // of the write that made it
}

type recorder struct {
	settings
	start  time.Time
	values atomic.Int64
	latest [keyCount]atomic.Pointer[news]
	mutex  sync.Mutex // of standard output
}

type answer struct {
	status  int // 0 if none came
	body    []byte
	index   string
	wasSent bool
}

func (r *recorder) send(client *http.Client, op *Operation, method string, body []byte, index string) answer {
	var wasSent atomic.Bool
	trace := &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { wasSent.Store(true) }}
	ctx := httptrace.WithClientTrace(context.Background(), trace)
	request, err := http.NewRequestWithContext(ctx, method, r.Nodes[op.Node].URL+"/v1/kv/data/"+op.Key, bytes.NewReader(body))
	if err != nil {
		panic(err)
	}
	request.Header.Set("X-Vault-Token", r.Token)
	if index != "" {
		request.Header.Set("X-Vault-Index", index)
	}
	op.Call = int64(time.Since(r.start))
	defer func() { op.Return = int64(time.Since(r.start)) }()
	reply, err := client.Do(request)
	if err != nil {
		return answer{wasSent: wasSent.Load()}
	}
	defer reply.Body.Close()
	content, err := io.ReadAll(reply.Body)
	if err != nil {
		return answer{wasSent: true}
	}
	return answer{reply.StatusCode, content, reply.Header.Get("X-Vault-Index"), true}
}

// The table of a write's answers in docs/ha.md.
func outcomeOf(op *Operation, got answer) string {
	text := string(got.body)
	switch {
	case got.status == http.StatusOK, got.status == http.StatusNotFound && op.Kind == "read":
		return "done"
	case got.status == http.StatusBadRequest && op.Kind == "cas" && strings.Contains(text, "did not match"):
		return "mismatch"
	case got.status == 0 && got.wasSent, got.status == http.StatusGatewayTimeout,
		got.status == http.StatusServiceUnavailable && strings.Contains(text, "may or may not"):
		return "unknown"
	case got.status == 0, got.status == http.StatusServiceUnavailable:
		return "refused"
	}
	op.Answer = fmt.Sprint(got.status, " ", text)
	return "unexpected"
}

func (r *recorder) operate(client *http.Client, nodeNumber int, chance *rand.Rand) Operation {
	key := chance.IntN(keyCount)
	known := r.latest[key].Load()
	kind := []string{"read", "read", "read", "write", "cas"}[chance.IntN(5)]
	op := Operation{Node: nodeNumber, Kind: kind, Key: fmt.Sprint("key", key)}
	var got answer
	if kind == "read" {
		index := ""
		if op.Staleness = r.Nodes[nodeNumber].Staleness; op.Staleness > 0 && chance.IntN(2) == 0 {
			op.AtLeast, index = known.version, known.index
		}
		got = r.send(client, &op, http.MethodGet, nil, index)
	} else {
		op.Value = fmt.Sprint(r.values.Add(1))
		options := "{}"
		if kind == "cas" {
			op.Cas, options = known.version, fmt.Sprintf(`{"cas": %d}`, known.version)
		}
		got = r.send(client, &op, http.MethodPost, fmt.Appendf(nil, `{"data": {"v": %q}, "options": %s}`, op.Value, options), "")
	}
	if op.Outcome = outcomeOf(&op, got); got.status != http.StatusOK {
		return op
	}

	var reply struct {
		Data struct {
			Version  int
			Data     struct{ V string }
			Metadata struct{ Version int }
		}
	}
	if err := json.Unmarshal(got.body, &reply); err != nil {
		op.Outcome, op.Answer = "unexpected", string(got.body)
	} else if kind == "read" {
		op.Version, op.Value = reply.Data.Metadata.Version, reply.Data.Data.V
	} else {
		op.Version = reply.Data.Version
		r.latest[key].Store(&news{op.Version, got.index})
	}
	return op
}

func (r *recorder) runClient(ctx context.Context, nodeNumber int, chance *rand.Rand) {
	authorities := x509.NewCertPool()
	authorities.AppendCertsFromPEM([]byte(r.Nodes[nodeNumber].CA))
	client := &http.Client{Timeout: time.Minute, Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: authorities}}}
	for ctx.Err() == nil {
		op := r.operate(client, nodeNumber, chance)
		line, _ := json.Marshal(op)
		r.mutex.Lock()
		fmt.Printf("%s\n", line)
		r.mutex.Unlock()
		if op.Outcome == "refused" || op.Outcome == "unknown" {
			time.Sleep(50 * time.Millisecond)
		}
	}
}

func record(text string) error {
	r := &recorder{start: time.Now()}
	if err := json.Unmarshal([]byte(text), &r.settings); err != nil {
		return err
	}
	for key := range r.latest {
		r.latest[key].Store(&news{})
	}
	ctx, stop := context.WithCancel(context.Background())
	var clients sync.WaitGroup
	for number := range clientsOfANode * len(r.Nodes) {
		clients.Go(func() { r.runClient(ctx, number%len(r.Nodes), rand.New(rand.NewPCG(uint64(number), 0))) })
	}
	_, err := io.Copy(io.Discard, os.Stdin)
	stop()
	clients.Wait()
	return err
}
