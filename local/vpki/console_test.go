package main

import (
	"context"
	"encoding/json"
	"flag"
	"io"
	"maps"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/html"

	"github.com/vpkiaas/vpki/shared/testtool"
)

var screenshot = flag.String("screenshot", "", "the absolute path of a picture of the console to write")

// console returns the link of one that runs until the test ends.
func (d desk) console() string {
	cmd := d.command("console", "--json")
	out := must(cmd.StdoutPipe())
	must(0, cmd.Start())
	d.t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	var printed struct{ URL string }
	must(0, json.NewDecoder(out).Decode(&printed))
	return printed.URL
}

func TestTheConsoleAdmitsOneBrowserAndOnlyShows(t *testing.T) {
	t.Parallel()
	link := newDesk(t).console()
	owner, stranger := &http.Client{Jar: must(cookiejar.New(nil))}, &http.Client{Jar: must(cookiejar.New(nil))}
	ask := func(who *http.Client, method, url, host string, want int) (page string) {
		t.Helper()
		request := must(http.NewRequest(method, url, nil))
		request.Host = host
		response, err := who.Do(request)
		must(0, err)
		defer response.Body.Close()
		body := string(must(io.ReadAll(response.Body)))
		if response.StatusCode != want || strings.Contains(body, "a/ltca") != (want == http.StatusOK) || !strings.Contains(response.Header.Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("%s %s gives %s: %.200s", method, url, response.Status, body)
		}
		return response.Request.URL.String()
	}
	front, _, _ := strings.Cut(link, "?")
	if !strings.HasPrefix(front, "http://127.0.0.1:") {
		t.Fatalf("the link is %q", link)
	}
	ask(stranger, http.MethodGet, front, "", http.StatusForbidden)
	ask(stranger, http.MethodGet, link+"X", "", http.StatusForbidden)
	ask(stranger, http.MethodGet, link, "rebound.example:80", http.StatusMisdirectedRequest)
	page := ask(owner, http.MethodGet, link, "", http.StatusOK)
	ask(stranger, http.MethodGet, link, "", http.StatusForbidden)
	ask(stranger, http.MethodGet, page, "", http.StatusForbidden)
	guessed := owner.Jar.Cookies(must(url.Parse(page)))[0]
	guessed.Value = strings.Repeat("A", len(guessed.Value))
	stranger.Jar.SetCookies(must(url.Parse(page)), []*http.Cookie{guessed})
	ask(stranger, http.MethodGet, page, "", http.StatusForbidden)
	ask(owner, http.MethodPost, page, "", http.StatusMethodNotAllowed)
	ask(owner, http.MethodGet, page, "", http.StatusOK)
	if sent := owner.Jar.Cookies(must(url.Parse("http://127.0.0.1:1/"))); len(sent) != 0 {
		t.Errorf("another server on this machine would get %v", sent)
	}
}

// chromium loads a page with no way to reach any name, and returns its output and its log.
func chromium(t *testing.T, program, link string, flags ...string) (out, log string) {
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	flags = append(flags, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update",
		"--disable-sync", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--enable-logging=stderr", "--user-data-dir="+t.TempDir())
	if os.Geteuid() == 0 {
		flags = append(flags, "--no-sandbox")
	}
	var logged strings.Builder
	cmd := exec.CommandContext(ctx, program, append(flags, link)...)
	cmd.Stderr = &logged
	printed, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %s", err, &logged)
	}
	return string(printed), logged.String()
}

func TestChromiumShowsTheConsoleWithNotesAsText(t *testing.T) {
	t.Parallel()
	program, d := testtool.Program(t, "chromium"), troubled(t)
	for _, command := range []string{"ca rotate ra --in 0s", "ca evict ra --generation 1", "ca rotate pca --in 90d", "status --wait 2m"} {
		d.run(strings.Fields(command)...)
	}
	d.eventually("3 overlap", "status")
	if *screenshot != "" {
		chromium(t, program, d.console(), "--screenshot="+*screenshot, "--window-size=1180,1270", "--hide-scrollbars")
	}
	dom, log := chromium(t, program, d.console(), "--dump-dom")
	if strings.Contains(log, "Content Security Policy") {
		t.Errorf("the page breaks its own policy:\n%s", log)
	}
	var texts []string
	shapes := map[string]int{}
	for n := range must(html.Parse(strings.NewReader(dom))).Descendants() {
		if n.Type == html.TextNode {
			texts = append(texts, n.Data)
		} else if slices.Contains([]string{"img", "script", "form", "a", "iframe"}, n.Data) {
			t.Errorf("the page has a <%s>", n.Data)
		}
		for _, a := range n.Attr {
			if a.Key == "src" || a.Key == "href" && a.Val != "data:," {
				t.Errorf("the page loads %s", a.Val)
			} else if a.Key == "class" && (n.Data == "rect" || n.Data == "svg" && n.FirstChild != nil) {
				shapes[a.Val]++
			}
		}
	}
	status := d.status()
	for _, want := range []string{
		"Domain a · vpki", "Nothing is wrong.", `<img src=x onerror="document.title='taken'"> \x1b[2J\u202e`, "2 reports", "3 overlap", cloneID,
		status.Reports.Items[0].Next, status.Flagged.Items[0].Next,
	} {
		if !slices.Contains(texts, want) {
			t.Errorf("the page lacks the text %q", want)
		}
	}
	if want := map[string]int{"signing": 4, "waiting": 1, "evicted": 1, "chart issued": 1, "chart refused": 1}; !maps.Equal(shapes, want) {
		t.Errorf("the page draws %v", shapes)
	}
}
