package ieee1609dot2

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/golang/geo/r3"
	"github.com/golang/geo/s1"
	"github.com/golang/geo/s2"
)

const (
	unitsPerDegree = 1e7

	// The WGS 84 ellipsoid, in metres.
	equatorialRadius    = 6_378_137
	flattening          = 1 / 298.257223563
	eccentricitySquared = flattening * (2 - flattening)
	meanRadius          = equatorialRadius * (1 - flattening/3)

	// rounding is a millimetre: far above the arithmetic's error, and below the format's unit.
	rounding s1.Angle = 0.001 / meanRadius
)

// ParsePoint reads "LAT,LON" in degrees, north and east positive.
func ParsePoint(text string) (Point, error) {
	first, second, _ := strings.Cut(text, ",")
	latitude, latitudeErr := strconv.ParseFloat(strings.TrimSpace(first), 64)
	longitude, longitudeErr := strconv.ParseFloat(strings.TrimSpace(second), 64)
	if latitudeErr != nil || longitudeErr != nil {
		return Point{}, fmt.Errorf("%.64q is not LAT,LON in degrees, such as 48.137,11.575", text)
	}
	return PointAt(latitude, longitude)
}

// PointAt returns the point at some degrees north and east.
func PointAt(latitude, longitude float64) (Point, error) {
	if !(math.Abs(latitude) <= 90 && math.Abs(longitude) <= 180) {
		return Point{}, fmt.Errorf("(%g, %g) is not a latitude from -90 to 90 and a longitude from -180 to 180", latitude, longitude)
	}
	p := Point{int32(math.Round(latitude * unitsPerDegree)), int32(math.Round(longitude * unitsPerDegree))}
	if p.Longitude == -180*unitsPerDegree { // The format has that meridian only in the east.
		p.Longitude = -p.Longitude
	}
	return p, nil
}

// Degrees returns the point's latitude and longitude.
func (p Point) Degrees() (latitude, longitude float64) {
	return float64(p.Latitude) / unitsPerDegree, float64(p.Longitude) / unitsPerDegree
}

// Known reports whether both coordinates are in range, and so neither is "unknown".
func (p Point) Known() bool {
	return -unknownLatitude < p.Latitude && p.Latitude < unknownLatitude && -180*unitsPerDegree < p.Longitude && p.Longitude < unknownLongitude
}

func (p Point) onSphere() s2.Point { return s2.PointFromLatLng(s2.LatLngFromDegrees(p.Degrees())) }

// onEllipsoid is in metres from the Earth's centre.
func (p Point) onEllipsoid() r3.Vector {
	normal := p.onSphere()
	v := normal.Mul(equatorialRadius / math.Sqrt(1-eccentricitySquared*normal.Z*normal.Z))
	v.Z *= 1 - eccentricitySquared
	return v
}

// Contains reports whether a point is in the region or on its boundary. It
// reports that it cannot tell for countries, which take a map, for a point that
// is not [Point.Known], and for a nil region, which stands for the issuer's. A
// shape that is malformed contains nothing.
func (r *Region) Contains(p Point) (inside, known bool) {
	switch {
	case r == nil || !p.Known() || len(r.Identified) > 0:
		return false, false
	case r.Circle != nil:
		return r.Circle.contains(p), true
	case r.Polygon != nil:
		return polygonContains(r.Polygon, p), true
	}
	return slices.ContainsFunc(r.Rectangles, func(r Rectangle) bool { return r.contains(p) }), true
}

// contains compares chords. For the largest radius, the error of taking a
// sphere's is a few millimetres.
func (c *Circle) contains(p Point) bool {
	chord := 2 * meanRadius * math.Sin(float64(c.Radius)/(2*meanRadius))
	return c.Center.Known() && c.Center.onEllipsoid().Distance(p.onEllipsoid()) <= chord
}

func (r Rectangle) contains(p Point) bool {
	north, south := r.NorthWest.Latitude, r.SouthEast.Latitude
	west, east := r.NorthWest.Longitude, r.SouthEast.Longitude
	if !r.NorthWest.Known() || !r.SouthEast.Known() || north <= south || west == east {
		return false
	}
	between := west <= p.Longitude && p.Longitude <= east
	if west > east { // It spans the 180th meridian.
		between = west <= p.Longitude || p.Longitude <= east
	}
	return between && south <= p.Latitude && p.Latitude <= north
}

// polygonContains joins the corners by great circles, and takes the smaller side
// for the inside, whichever way round they are listed.
func polygonContains(corners []Point, p Point) bool {
	corners = slices.Compact(slices.Clone(corners))
	if last := len(corners) - 1; last > 0 && corners[0] == corners[last] {
		corners = corners[:last]
	}
	if len(corners) < 3 || slices.ContainsFunc(corners, func(c Point) bool { return !c.Known() }) {
		return false
	}
	points := make([]s2.Point, len(corners))
	for i, corner := range corners {
		points[i] = corner.onSphere()
	}
	loop, target := s2.LoopFromPoints(points), p.onSphere()
	if !isSimple(loop) {
		return false
	}
	// Package s2 gives a point on a side to only one of two adjoining polygons.
	for i := range points {
		if s2.DistanceFromSegment(target, loop.Vertex(i), loop.Vertex(i+1)) <= rounding {
			return true
		}
	}
	loop.Normalize()
	return loop.ContainsPoint(target)
}

// isSimple reports whether each side has one course, and crosses no other.
// [s2.Loop.Validate] does not look for crossings, and a loop that has one can
// hold most of the Earth.
func isSimple(loop *s2.Loop) bool {
	n := loop.NumVertices()
	for i := range n {
		from, to := loop.Vertex(i), loop.Vertex(i+1)
		if length := from.Distance(to); length == 0 || length > math.Pi-rounding {
			return false
		}
		side := s2.NewChainEdgeCrosser(from, to, loop.Vertex(i+2))
		// Side j ends at corner j+1, and the last one adjoins the first.
		for j := i + 2; j < min(n, n+i-1); j++ {
			if side.ChainCrossingSign(loop.Vertex(j+1)) != s2.DoNotCross {
				return false
			}
		}
	}
	return true
}
