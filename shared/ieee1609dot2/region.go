package ieee1609dot2

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// A Region is where a certificate is valid. Exactly one field is set.
type Region struct {
	Circle     *Circle
	Rectangles []Rectangle
	Polygon    []Point
	Identified []IdentifiedRegion
}

// A Point is a WGS 84 position in tenths of a microdegree.
type Point struct{ Latitude, Longitude int32 }

// A Circle has its radius in metres.
type Circle struct {
	Center Point
	Radius uint16
}

// A Rectangle is bounded by two parallels and two meridians.
type Rectangle struct{ NorthWest, SouthEast Point }

// An IdentifiedRegion is a country, by its UN M49 code, or the parts of it
// that either Regions or Subregions lists.
type IdentifiedRegion struct {
	Country    uint16
	Regions    []uint8
	Subregions []Subregions
}

// Subregions lists parts of one region of a country.
type Subregions struct {
	Region uint8
	Codes  []uint16
}

// The value just past each range means "unknown".
const (
	unknownLatitude  = 900_000_001
	unknownLongitude = 1_800_000_001
)

// unknownElevation is the lowest one, -409.6 m, as in SAE J2735.
const unknownElevation = 0

// The alternatives of GeographicRegion.
const (
	regionCircle = iota
	regionRectangles
	regionPolygon
	regionIdentified
	regionKinds
)

// The alternatives of IdentifiedRegion.
const (
	countryOnly = iota
	countryAndRegions
	countryAndSubregions
	countryKinds
)

func (d *decoder) region() *Region {
	var r Region
	switch d.choice("region", regionKinds) {
	case regionCircle:
		r.Circle = &Circle{d.location(), d.uint16("radius")}
	case regionRectangles:
		r.Rectangles = list(d, "rectangularRegion", func() Rectangle { return Rectangle{d.location(), d.location()} })
	case regionPolygon:
		if r.Polygon = list(d, "polygonalRegion", d.location); len(r.Polygon) < 3 {
			d.fail("polygonalRegion", "fewer than three points")
		}
	case regionIdentified:
		r.Identified = list(d, "identifiedRegion", d.identifiedRegion)
	}
	return &r
}

func (d *decoder) location() Point {
	return Point{
		d.coordinate("latitude", -900_000_000, unknownLatitude),
		d.coordinate("longitude", -1_799_999_999, unknownLongitude),
	}
}

func (d *decoder) coordinate(field string, least, most int32) int32 {
	v := int32(d.uint32(field))
	if v < least || v > most {
		d.fail(field, fmt.Sprintf("%d is outside %d to %d", v, least, most))
	}
	return v
}

func (d *decoder) identifiedRegion() IdentifiedRegion {
	kind := d.choice("identifiedRegion", countryKinds)
	r := IdentifiedRegion{Country: d.uint16("country")}
	switch kind {
	case countryAndRegions:
		r.Regions = list(d, "regions", func() uint8 { return d.uint8("regions") })
	case countryAndSubregions:
		r.Subregions = list(d, "regionAndSubregions", func() Subregions {
			return Subregions{
				d.uint8("regionAndSubregions"),
				list(d, "subregions", func() uint16 { return d.uint16("subregions") }),
			}
		})
	}
	return r
}

// appendRegion leaves the ranges of values to the decoder, which reads
// everything that this package writes before it is signed.
func appendRegion(dst []byte, r *Region) ([]byte, error) {
	kinds := 0
	if r.Circle != nil {
		kinds++
		dst = appendPoint(append(dst, choiceTag+regionCircle), r.Circle.Center)
		dst = binary.BigEndian.AppendUint16(dst, r.Circle.Radius)
	}
	if len(r.Rectangles) > 0 {
		kinds++
		dst = appendList(append(dst, choiceTag+regionRectangles), r.Rectangles, func(dst []byte, r Rectangle) []byte {
			return appendPoint(appendPoint(dst, r.NorthWest), r.SouthEast)
		})
	}
	if len(r.Polygon) > 0 {
		kinds++
		dst = appendList(append(dst, choiceTag+regionPolygon), r.Polygon, appendPoint)
	}
	if len(r.Identified) > 0 {
		kinds++
		dst = appendList(append(dst, choiceTag+regionIdentified), r.Identified, appendIdentifiedRegion)
	}
	if kinds != 1 {
		return nil, errors.New("a region needs exactly one of a circle, rectangles, a polygon and identified regions")
	}
	for _, country := range r.Identified {
		if country.Regions != nil && country.Subregions != nil {
			return nil, fmt.Errorf("country %d has both regions and subregions", country.Country)
		}
	}
	return dst, nil
}

func appendPoint(dst []byte, p Point) []byte {
	dst = binary.BigEndian.AppendUint32(dst, uint32(p.Latitude))
	return binary.BigEndian.AppendUint32(dst, uint32(p.Longitude))
}

func appendIdentifiedRegion(dst []byte, r IdentifiedRegion) []byte {
	country := func(kind byte) []byte {
		return binary.BigEndian.AppendUint16(append(dst, choiceTag+kind), r.Country)
	}
	switch {
	case r.Regions != nil:
		return appendList(country(countryAndRegions), r.Regions, func(dst []byte, region uint8) []byte {
			return append(dst, region)
		})
	case r.Subregions != nil:
		return appendList(country(countryAndSubregions), r.Subregions, func(dst []byte, s Subregions) []byte {
			return appendList(append(dst, s.Region), s.Codes, binary.BigEndian.AppendUint16)
		})
	}
	return country(countryOnly)
}
