package capture

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"slices"
	"testing"
	"time"
)

type linked struct {
	link uint16
	data []byte
	want string
}

func linkCases() map[string]linked {
	geo := behind("8947"+geoSecured, cam)
	qos := behind(wirelessQoS+llc, geo)
	const three = "0000 ffffffffffff 020000000001 ffffffffffff 0000"
	return map[string]linked{
		"Ethernet":              {1, overEthernet(cam), "cam"},
		"Ethernet, padded":      {1, append(overEthernet(unsecured), make([]byte, 35)...), "unsecured+35"},
		"Ethernet with FCS":     {1, withFCS(overEthernet(cam)), "cam"},
		"Ethernet and WSMP":     {1, sized(addresses+"88dc 03 00 20", cam), "cam"},
		"802.3 and SNAP":        {1, behind(addresses+"0180"+llc, geo), "cam"},
		"VLAN":                  {1, behind(addresses+"8100 0005", geo), "cam"},
		"stacked VLANs":         {1, behind(addresses+"88a8 0005 8100 0006", geo), "cam"},
		"ARP":                   {1, arp, "foreign"},
		"a runt":                {1, unhex(addresses), "! ends in its link header"},
		"unsecured":             {1, behind(addresses+"8947", geoUnsecured), "! is unsecured"},
		"GeoNetworking 2":       {1, behind(addresses+"8947 22 00 05 01", cam), "! version 2"},
		"only a basic header":   {1, overEthernet(nil), "! ends with its basic header"},
		"two messages":          {1, overEthernet(slices.Concat(cam, brief)), "! no padding"},
		"WSMP 1":                {1, behind(addresses+"88dc 01", cam), "! neither version 2 nor 3"},
		"WSMP forwarded":        {1, behind(addresses+"88dc 23", cam), "! subtype 2"},
		"a bad PSID":            {1, sized(addresses+"88dc 03 00 f0", cam), "! invalid PSID"},
		"cooked":                {113, behind("0001 0001 0006 020000000001 0000", geo), "cam"},
		"cooked 2":              {276, behind("8947 0000 00000002 0001 01 06 020000000001 0000"+geoSecured, cam), "cam"},
		"802.11":                {105, behind("0800"+three+llc, geo), "cam"},
		"QoS":                   {105, qos, "cam"},
		"QoS with FCS":          {105, withFCS(qos), "cam"},
		"a bare EtherType":      {105, behind(wirelessQoS, geo), "cam"},
		"four addresses and HT": {105, behind("8883"+three+"020000000002 2000 00000000"+llc, geo), "cam"},
		"a beacon":              {105, behind("8000"+three, geo), "foreign"},
		"an ACK":                {105, unhex("d400 0000 020000000001"), "foreign"},
		"protected":             {105, behind("0840"+three, geo), "foreign"},
		"an aggregate":          {105, behind("8800"+three+"8000"+addresses+"0100"+llc, geo), "! A-MSDU"},
		"radiotap":              {127, behind("00 00 0800 00000000", qos), "cam"},
		"radiotap with FCS":     {127, behind("00 00 0900 02000000 10", withFCS(qos)), "cam"},
		"a timer and more bits": {127, behind("00 00 1900 03000080 00000000 00000000 4040404040404040 10", withFCS(qos)), "cam"},
		"an aligned header":     {127, behind("00 00 0900 02000000 20"+wirelessQoS+"0000"+llc, geo), "cam"},
		"a failed FCS":          {127, behind("00 00 0900 02000000 50", withFCS(qos)), "! bad checksum"},
		"radiotap too long":     {127, behind("00 00 ffff 00000000", qos), "! ends in its link header"},
		"the user's link":       {147, cam, "cam"},
		"another user's link":   {148, cam, "! link type 148"},
		"CAN":                   {227, cam, "foreign"},
	}
}

func TestEveryLinkIsReadInEveryContainer(t *testing.T) {
	for name, c := range linkCases() {
		t.Run(name, func(t *testing.T) {
			for _, w := range []writer{little, big} {
				for _, file := range [][]byte{w.pcap(uint32(c.link), c.data), append(w.section(228, c.link), w.enhanced(1, noon.UnixMicro(), c.data)...)} {
					for _, item := range holds(t, file, "frame 1: "+c.want) {
						if !item.Time.Equal(noon) {
							t.Errorf("the time is %s", item.Time)
						}
					}
				}
			}
		})
	}
}

func mixedPcapng() []byte {
	size := uint32(len(brief))
	return slices.Concat(
		little.section(1, 147), little.enhanced(0, 1, overEthernet(cam)), little.block(4, make([]byte, 40)), little.block(0xbad), little.enhanced(1, 2, brief),
		big.section(147), big.block(blockSimple, big.words(size), brief), big.block(blockObsolete, big.words(0, 0, 0, size, size), brief),
	)
}

func zipped(b []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	must(w.Write(b))
	must(0, w.Close())
	return out.Bytes()
}

func TestPcapngMayMixSectionsAndBlocks(t *testing.T) {
	holds(t, mixedPcapng(), "frame 1: cam", "frame 2: brief", "frame 3: brief", "frame 4: brief")
}

func TestAnyFileMayBeZipped(t *testing.T) {
	holds(t, zipped(cam), "cam")
	holds(t, zipped([]byte(lines(inHex(cam), inHex(brief)))), "line 1: cam", "line 2: brief")
	file := zipped(little.pcap(147, cam, brief))
	holds(t, file, "frame 1: cam", "frame 2: brief")
	holds(t, file[:len(file)-3], "frame 1: cam", "frame 2: brief", "end ! after frame 2 (truncated)")
	holds(t, file[:5], "end ! in the gzip header (truncated)")
	file[len(file)-5] ^= 1
	holds(t, file, "frame 1: cam", "frame 2: brief", "end ! invalid checksum")
}

func TestTimestampsKeepTheirResolution(t *testing.T) {
	at := func(resolution byte, ticks int64) []byte {
		return slices.Concat(big.section(), big.block(blockInterface, big.pair(147, 0), big.words(0), big.pair(9, 1), []byte{resolution}), big.enhanced(0, ticks, cam))
	}
	nanoseconds := big.pcap(147, cam)
	copy(nanoseconds, big.words(0xa1b23c4d))
	for want, file := range map[time.Time][]byte{
		time.Unix(noon.Unix(), 123456):    nanoseconds,
		noon.Add(789):                     at(9, noon.UnixNano()+789),
		time.Unix(noon.Unix(), 0):         at(0, noon.Unix()),
		time.Unix(noon.Unix(), 750000000): at(0x80|30, noon.Unix()<<30|3<<28),
	} {
		if items := holds(t, file, "frame 1: cam"); len(items) == 1 && !items[0].Time.Equal(want) {
			t.Errorf("got %s, want %s", items[0].Time, want)
		}
	}
	holds(t, at(1, 1<<50), "frame 1: ! timestamp is in the year")
}

func TestATruncatedCaptureGivesWhatItHas(t *testing.T) {
	for _, parts := range [][3][]byte{
		{little.pcap(147), little.record(cam, len(cam)), little.record(brief, len(brief))},
		{little.section(147), little.enhanced(0, 1, cam), little.enhanced(0, 1, brief)},
	} {
		file, header := slices.Concat(parts[:]...), len(parts[0])
		first := header + len(parts[1])
		for n := 8; n < len(file); n++ {
			stops := fmt.Sprintf("end ! stops at byte %d, ", n)
			switch {
			case n == header, n == len(little.section()) && isPcapng(file):
				holds(t, file[:n], "end ! it has no frame")
			case n < first:
				holds(t, file[:n], stops+"before its first frame (truncated)")
			case n == first:
				holds(t, file[:n], "frame 1: cam")
			default:
				holds(t, file[:n], "frame 1: cam", stops+"after frame 1 (truncated)")
			}
		}
	}
}

func TestASnappedFrameIsOneBadItem(t *testing.T) {
	frame := overEthernet(cam)
	file := slices.Concat(little.pcap(1), little.record(frame[:64], len(frame)), little.record(arp[:20], len(arp)), little.record(frame, len(frame)))
	holds(t, file, "frame 1: ! snap length cut the frame to 64", "frame 2: foreign", "frame 3: cam")
}

func TestLengthsInHeadersAreNotTrusted(t *testing.T) {
	w := little
	holds(t, append(w.pcap(147, cam), w.words(0, 0, 0xfffffff0, 0xfffffff0)...), "frame 1: cam", "end ! after frame 1: a frame claims 4294967280 bytes")
	holds(t, append(w.pcap(147), w.record(cam, 1)...), "end ! at byte 24, before its first frame: the capture is damaged")
	unequal := w.enhanced(0, 1, cam)
	unequal[len(unequal)-1] = 1
	for _, c := range []struct {
		block []byte
		want  string
	}{
		{w.words(blockEnhanced, 0xfffffff0, 0), "over the limit of 1 MiB"},
		{w.words(blockEnhanced, 12, 12), "impossible length"},
		{w.words(0xbad, 0, 0), "impossible length"},
		{w.words(blockSection, 28, 0), "no byte order"},
		{unequal, "two lengths of a block differ"},
		{w.block(blockEnhanced, w.words(0, 0, 0, 0xfffffff0, 0xfffffff0)), "reaches past its block"},
		{w.block(blockSimple, w.words(0xfffffff0)), "reaches past its block"},
		{w.block(blockInterface, w.words(1, 0), w.pair(2, 0xfff0)), "reaches past its block"},
		{w.block(blockInterface, w.words(1, 0), w.pair(9, 1), []byte{0xff}), "damaged"},
		{w.enhanced(0xffffffff, 1, cam), "does not describe"},
		{w.enhanced(0, 1, make([]byte, maxFrame+1)), "over the limit of 256 KiB"},
		{w.section(make([]uint16, maxInterfaces+1)...), "more than 256 interfaces"},
	} {
		holds(t, slices.Concat(w.section(147), w.enhanced(0, 1, cam), c.block, w.enhanced(0, 1, brief)), "frame 1: cam", "end ! "+c.want)
	}
}
