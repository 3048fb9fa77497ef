package capture

import (
	"encoding/pem"
	"fmt"
	"strings"

	"github.com/vpkiaas/vpki/shared/problem"
)

const pemBegin, pemEnd = "-----BEGIN ", "-----END "

type pemBlock struct {
	ordinal int
	first   int // line
	text    []byte
}

func (t *text) beginPEM(s string) {
	t.pemBlocks++
	t.finish()
	t.pem = &pemBlock{ordinal: t.pemBlocks, first: t.number, text: []byte(s + "\n")}
}

func (t *text) pemLine(s string) error {
	if len(t.pem.text)+len(s) > maxWhole {
		return itemTooLarge()
	}
	t.pem.text = append(append(t.pem.text, s...), '\n')
	if strings.HasPrefix(s, pemEnd) {
		t.endPEM()
	}
	return nil
}

func (t *text) endPEM() {
	p := t.pem
	if p == nil {
		return
	}
	t.pem = nil
	place := fmt.Sprint("PEM block ", p.ordinal)
	if block, _ := pem.Decode(p.text); block != nil {
		t.put(place, block.Bytes, nil)
	} else {
		t.put(place, nil, problem.Malformed.Withf("the PEM block from line %d is damaged, or lacks its END line", p.first))
	}
}
