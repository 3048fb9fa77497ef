package stack

import (
	"github.com/vpkiaas/vpki/functions/serve/instance"
	"github.com/vpkiaas/vpki/local/internal/frontdoor"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/trust"
)

// openDoors gives each authority its front door, and each LTCA a second one for
// tickets: on free ports if first is 0, and else on that one and those after it.
func (s *Stack) openDoors(first int) error {
	next := func() (*frontdoor.Door, error) {
		if first == 0 {
			return frontdoor.Listen(s.Host, 0)
		}
		s.Ports = append(s.Ports, first+len(s.Ports))
		return frontdoor.Listen(s.Host, s.Ports[len(s.Ports)-1])
	}
	s.Ports = nil
	for _, d := range site.Lay("", s.options.Domains).Domains {
		for _, name := range d.Authorities() {
			a := s.newAuthority(d.Name, name)
			var err error
			if a.door, err = next(); err == nil && name == "ltca" {
				a.mutual, err = next()
			}
			if err != nil {
				s.closeAuthorities()
				clear(s.Authorities)
				return err
			}
		}
	}
	return nil
}

func (s *Stack) newAuthority(domain, name string) *Authority {
	a := &Authority{stack: s, domain: domain, name: name, role: trust.RoleName(site.RoleOf(name))}
	a.schema, _ = instance.Schema(a.role) // The files are embedded, and each replica reads them too.
	s.Authorities[trust.ID(domain, name)] = a
	return a
}
