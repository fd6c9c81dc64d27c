package main

import (
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/isfocus/mcptt/internal/format/wav"
)

const patience = 30 * time.Second

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"mcptt": main}) }

// TestScripts runs testdata/*.txtar, which have these commands besides testscript's:
//
//	start NAME ARG...     runs mcptt in the background, with its output in NAME.log
//	await NAME REGEXP     waits for that output; a named group becomes a variable
//	enter NAME            types a line end
//	signal NAME SIGNAL
//	finish NAME CODE      waits for the exit, and leaves the output in stdout
//	exits CODE ARG...     start and finish
//	get STATUS URL [TOKEN-FILE]
//	replace FILE OLD NEW
//	tone FILE DURATION
//	heard SENT RECORDED   compares two WAV files, through G.711
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata", RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", "atexit_sleep_ms=0") // or the race detector holds each exit up for a second
			env.Values[processesKey{}] = map[string]*process{}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"start": command(start), "await": command(await), "enter": command(enter), "signal": command(sendSignal),
			"finish": command(finish), "exits": command(exits), "get": command(get), "replace": command(replace),
			"tone": command(tone), "heard": command(heard),
		},
	})
}

func command(run func(*testscript.TestScript, []string)) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, negated bool, args []string) {
		if negated {
			ts.Fatalf("this command cannot be negated")
		}
		run(ts, args)
	}
}

type processesKey struct{}

type process struct {
	*exec.Cmd
	input  io.Writer
	exited chan struct{}
}

func processes(ts *testscript.TestScript) map[string]*process {
	return ts.Value(processesKey{}).(map[string]*process)
}

func start(ts *testscript.TestScript, args []string) {
	log, err := os.Create(ts.MkAbs(args[0] + ".log"))
	ts.Check(err)
	defer log.Close()
	p := &process{Cmd: exec.Command("mcptt", args[1:]...), exited: make(chan struct{})}
	p.Dir, p.Stdout, p.Stderr = ts.MkAbs("."), log, log
	p.Env = []string{"GORACE=" + ts.Getenv("GORACE"), "PATH=" + ts.Getenv("PATH"), "GOCOVERDIR=" + ts.Getenv("GOCOVERDIR")}
	p.input, err = p.StdinPipe()
	ts.Check(err)
	ts.Check(p.Start())
	go func() {
		defer close(p.exited)
		_ = p.Wait() // finish looks at the code
	}()
	ts.Defer(func() {
		_ = p.Process.Kill() // it may have ended
		<-p.exited
	})
	processes(ts)[args[0]] = p
}

func await(ts *testscript.TestScript, args []string) {
	pattern, p := regexp.MustCompile(args[1]), processes(ts)[args[0]]
	for timeout, last := time.After(patience), false; ; {
		output := ts.ReadFile(args[0] + ".log")
		if match := pattern.FindStringSubmatch(output); match != nil {
			for i, name := range pattern.SubexpNames() {
				if name != "" {
					ts.Setenv(name, match[i])
				}
			}
			return
		}
		if last {
			ts.Fatalf("no match in:\n%s", output)
		}
		select {
		case <-time.After(10 * time.Millisecond):
		case <-p.exited:
			last = true
		case <-timeout:
			last = true
		}
	}
}

func enter(ts *testscript.TestScript, args []string) {
	_, err := io.WriteString(processes(ts)[args[0]].input, "\n")
	ts.Check(err)
}

func sendSignal(ts *testscript.TestScript, args []string) {
	signals := map[string]syscall.Signal{"HUP": syscall.SIGHUP, "INT": syscall.SIGINT, "TERM": syscall.SIGTERM}
	ts.Check(processes(ts)[args[0]].Process.Signal(signals[args[1]]))
}

func finish(ts *testscript.TestScript, args []string) {
	p := processes(ts)[args[0]]
	select {
	case <-p.exited:
	case <-time.After(patience):
		ts.Fatalf("it still runs:\n%s", ts.ReadFile(args[0]+".log"))
	}
	_, err := io.WriteString(ts.Stdout(), ts.ReadFile(args[0]+".log"))
	ts.Check(err)
	if code := strconv.Itoa(p.ProcessState.ExitCode()); code != args[1] {
		ts.Fatalf("the exit code is %s", code)
	}
}

func exits(ts *testscript.TestScript, args []string) {
	start(ts, append([]string{"last"}, args[1:]...))
	finish(ts, []string{"last", args[0]})
}

func get(ts *testscript.TestScript, args []string) {
	req, err := http.NewRequest(http.MethodGet, args[1], nil)
	ts.Check(err)
	if req.Close = true; len(args) > 2 {
		req.Header.Set("Authorization", "Bearer "+strings.TrimSpace(ts.ReadFile(args[2])))
	}
	res, err := (&http.Client{Timeout: patience}).Do(req)
	ts.Check(err)
	defer res.Body.Close()
	_, err = io.Copy(ts.Stdout(), res.Body)
	ts.Check(err)
	if strconv.Itoa(res.StatusCode) != args[0] {
		ts.Fatalf("the status is %s", res.Status)
	}
}

func replace(ts *testscript.TestScript, args []string) {
	text := ts.ReadFile(args[0])
	if !strings.Contains(text, args[1]) {
		ts.Fatalf("the file does not hold that")
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(strings.ReplaceAll(text, args[1], args[2])), 0o600))
}

func tone(ts *testscript.TestScript, args []string) {
	length, err := time.ParseDuration(args[1])
	ts.Check(err)
	file, err := os.Create(ts.MkAbs(args[0]))
	ts.Check(err)
	defer file.Close()
	ts.Check(wav.Write(file, wav.Tone(437, length)))
}

func heard(ts *testscript.TestScript, args []string) {
	read := func(name string) []int16 {
		samples, err := wav.Read(strings.NewReader(ts.ReadFile(name)))
		ts.Check(err)
		return samples
	}
	want, got := wav.ALaw.Decode(wav.ALaw.Encode(read(args[0]))), read(args[1])
	if len(want) == 0 || !slices.Equal(got, want) {
		ts.Fatalf("the %d samples recorded are not the %d sent", len(got), len(want))
	}
}
