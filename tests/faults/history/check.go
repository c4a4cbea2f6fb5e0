package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/anishathalye/porcupine"
)

type secret struct {
	version  int
	value    string
	hasEnded bool
}

// A write of unknown outcome never returns. It either takes effect, or comes after the end of the history.
// `shown` has each version's value as some answer gave it, which only cuts hopeless searches short.
func modelOf(shown map[int]string) porcupine.Model {
	step := func(state, input, _ any) (bool, any) {
		now, op := state.(secret), input.(Operation)
		next := secret{version: now.version + 1, value: op.Value}
		mayWrite := op.Kind == "write" || op.Cas == now.version
		switch {
		case op.Kind == "end", now.hasEnded:
			return true, secret{hasEnded: true}
		case op.Kind == "read":
			return op.Version == now.version && op.Value == now.value, now
		case op.Outcome == "mismatch":
			return !mayWrite, now
		case op.Outcome == "done":
			return mayWrite && op.Version == next.version, next
		}
		value, isShown := shown[next.version]
		return mayWrite && (!isShown || value == op.Value), next
	}
	return porcupine.Model{Init: func() any { return secret{} }, Step: step}
}

func checkLinearizable(history []Operation) error {
	operations := []porcupine.Operation{{Input: Operation{Kind: "end"}, Call: math.MaxInt64 - 2, Return: math.MaxInt64 - 1}}
	shown := map[int]string{}
	for _, op := range history {
		if op.Outcome == "done" && op.Staleness == 0 {
			shown[op.Version] = op.Value
		} else if op.Outcome == "unknown" {
			op.Return = math.MaxInt64
		}
		if op.Staleness == 0 {
			operations = append(operations, porcupine.Operation{Input: op, Call: op.Call, Return: op.Return})
		}
	}
	switch porcupine.CheckOperationsTimeout(modelOf(shown), operations, 2*time.Minute) {
	case porcupine.Ok:
		return nil
	case porcupine.Illegal:
		return errors.New("not linearizable")
	}
	return errors.New("the search did not end")
}

func checkStaleRead(read Operation, writes []*Operation) error {
	wasWritten := read.Version == 0
	for _, op := range writes {
		if op.Outcome == "done" && op.Version > read.Version && op.Return < read.Call-read.Staleness {
			return fmt.Errorf("staler than the bound: %+v missed %+v", read, *op)
		}
		if op.Value == read.Value && op.Call < read.Return && (op.Outcome == "unknown" || op.Version == read.Version) {
			wasWritten = true
		}
	}
	if !wasWritten {
		return fmt.Errorf("never written: %+v", read)
	}
	if read.Version < read.AtLeast {
		return fmt.Errorf("older than its index: %+v", read)
	}
	return nil
}

func checkKey(history []Operation) error {
	var writes []*Operation
	for _, op := range history {
		if op.Kind != "read" && op.Outcome != "mismatch" {
			writes = append(writes, &op)
		}
	}
	for _, op := range history {
		if op.Staleness == 0 {
			continue
		}
		if err := checkStaleRead(op, writes); err != nil {
			return err
		}
	}
	return checkLinearizable(history)
}

func check(input io.Reader) error {
	byKey := map[string][]Operation{}
	for lines := json.NewDecoder(input); lines.More(); {
		var op Operation
		if err := lines.Decode(&op); err != nil {
			return err
		}
		if op.Outcome == "unexpected" {
			return fmt.Errorf("an answer that is not documented: %+v", op)
		}
		if op.Outcome != "refused" && (op.Kind != "read" || op.Outcome == "done") {
			byKey[op.Key] = append(byKey[op.Key], op)
		}
	}
	if len(byKey) == 0 {
		return errors.New("the history is empty")
	}
	for key, history := range byKey {
		if err := checkKey(history); err != nil {
			return fmt.Errorf("%s: %w", key, err)
		}
	}
	return nil
}
