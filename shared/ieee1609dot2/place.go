package ieee1609dot2

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/golang/geo/s2"
)

const (
	unitsPerDegree = 1e7
	// earthRadius is the mean one, in metres. Distances are within 0.6 % of WGS 84's.
	earthRadius = 6_371_008.8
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

func (p Point) onSphere() s2.LatLng { return s2.LatLngFromDegrees(p.Degrees()) }

// Contains reports whether a point is in the region. For countries that takes a
// map, so it reports that it cannot tell. A shape that is malformed contains nothing.
func (r *Region) Contains(p Point) (inside, known bool) {
	switch {
	case !p.Known() || r.Identified != nil:
		return false, false
	case r.Circle != nil:
		return r.Circle.Center.Known() && r.Circle.Center.onSphere().Distance(p.onSphere()).Radians()*earthRadius <= float64(r.Circle.Radius), true
	case r.Polygon != nil:
		return polygonContains(r.Polygon, p), true
	}
	return slices.ContainsFunc(r.Rectangles, func(r Rectangle) bool { return r.contains(p) }), true
}

func (r Rectangle) contains(p Point) bool {
	west, east := r.NorthWest.Longitude, r.SouthEast.Longitude
	between := west <= p.Longitude && p.Longitude <= east
	if west > east { // It spans the 180th meridian.
		between = west <= p.Longitude || p.Longitude <= east
	}
	return between && r.SouthEast.Latitude <= p.Latitude && p.Latitude <= r.NorthWest.Latitude && r.NorthWest.Known() && r.SouthEast.Known()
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
		points[i] = s2.PointFromLatLng(corner.onSphere())
	}
	loop := s2.LoopFromPoints(points)
	if loop.Validate() != nil {
		return false
	}
	loop.Normalize()
	return loop.ContainsPoint(s2.PointFromLatLng(p.onSphere()))
}
