package capture

import (
	"slices"
	"strings"
	"testing"
)

// dumpCases hold "unsecured", or else say why they are refused.
var dumpCases = map[string]string{
	"00000000: 0380 04de adbe ef                        .......":                    "unsecured",
	"00000000: 03 80 04 de  ....\n00000004: ad be ef     ...":                       "unsecured",
	"00000100: 0380 04de adbe ef":                                                   "unsecured",
	"00000000  03 80 04 de ad be ef     |.......|\n00000007":                        "unsecured",
	"0000000 8003 de04 bead 00ef\n0000007":                                          "unsecured",
	"0000000 100003 157004 137255 000357\n0000007":                                  "unsecured",
	"0000000 003 200 004 336 255 276 357\n0000007":                                  "unsecured",
	"0000   03 80 04 de ad be ef   ab cd":                                           "unsecured",
	"$ xxd m.oer\n00000000: 0380 04de adbe ef\n$ exit":                              "unsecured",
	"000000 03 80 04 de ad be ef 00\n000008 00 00\n*\n000020":                       "unsecured+25",
	"0000000 03 80 04 de ad be ef 00\n0000010 00 00\n*\n0000020":                    "unsecured+9",
	"0000000 03 80 04 de ad be ef 00\n0000008 00 00\n*\n0000020":                    "! ambiguous",
	"0000000 0000 0000 0000 0000\n*\n0000100":                                       "! ambiguous",
	"0000 03 80 04\n0006 ad be ef":                                                  "! offset 0006 in line 2 does not follow",
	"0000 03 80 zz de\n0004 ad be ef":                                               "! offset 0004 in line 2 does not follow",
	"000000 03 80 04 de\n*\n000009":                                                 "! offset 000009 in line 3 does not follow",
	"000000 03 80 04 de\n*":                                                         `! ends with "*"`,
	"00000000 03 80 04 de\n*\n7ffffff0":                                             "! over the limit of 1 MiB",
	"0000000 32771 56836 48813   239\n0000007":                                      "! neither in hex nor in octal",
	"00000000: 61058003 65646362  ...abcde":                                         "! little-endian",
	" 03 80 20 00\n 00 00 00 00\n*\n 00":                                            "! no offsets say how many",
	"Frame (7 bytes):\n0000  03 80 04 de ad be ef\nBit tvb (1 byte):\n0000  de   .": "unsecured",
}

func TestDumpsAreReadOrRefusedWithTheCause(t *testing.T) {
	for text, want := range dumpCases {
		holds(t, text, want)
	}
}

func TestOnlyTsharksHeadingsHideADump(t *testing.T) {
	one := "Received (7 bytes):\n" + wiresharkDump(unsecured)
	holds(t, one+one, "line 2: unsecured", "line 4: unsecured")
}

func TestDumpsOfFramesMayBeMixed(t *testing.T) {
	damaged := slices.Delete(strings.SplitAfter(wiresharkDump(cam), "\n"), 2, 3)
	holds(t, wiresharkDump(arp)+"\n"+wiresharkDump(unsecured)+inHex(brief)+"\nff"+inHex(brief)+"\n"+strings.Join(damaged, ""),
		"line 1: foreign", "line 5: unsecured", "line 6: brief", "line 7: ! damaged", "line 8: ! offset 0030 in line 10")
	holds(t, wiresharkArray("pkt1", "/* %s */", overEthernet(brief))+wiresharkArray("pkt1_1", "/* %s */", []byte("derived")), "brief")
}
