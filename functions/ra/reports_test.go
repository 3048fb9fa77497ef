package ra_test

import (
	"strings"
	"testing"
	"time"

	"github.com/vpkiaas/vpki/functions/internal/ruletest"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/testpki"
	"github.com/vpkiaas/vpki/shared/wire"
)

func TestReportRefusals(t *testing.T) {
	type on = asking[*wire.ReportRequest]
	ruletest.Table(t, func(t *testing.T) on {
		s := ask(t, wire.RouteReport)
		s.From, s.Request = wire.Signer{Key: s.suspect.Private, Certificate: s.suspect.Raw}, &wire.ReportRequest{Message: s.suspect.Message("x", now)}
		return s
	}, map[string]ruletest.Case[on]{
		"an operator":          {Want: testpki.Accepted, Change: func(s on) { s.From = s.Home.Signer("alice") }},
		"an OEM":               {Want: problem.Forbidden, Change: func(s on) { s.From = s.Home.Signer("oem") }},
		"no pseudonym":         {Want: problem.Forbidden, Change: func(s on) { s.From.Certificate = nil }},
		"one of a past slot":   {Want: problem.Expired, Change: func(s on) { s.Now = s.Now.Add(time.Hour) }},
		"a long note":          {Want: problem.TooLarge, Change: func(s on) { s.Request.Note = strings.Repeat("x", wire.MaxNoteBytes+1) }},
		"a stranger's message": {Want: problem.UnknownPseudonym, Change: func(s on) { s.Request.Message = strangersMessage() }},
		"the eleventh in a minute": {Want: problem.RateLimited, Change: func(s on) {
			for range 10 {
				_ = s.Send()
			}
		}},
	})
}
