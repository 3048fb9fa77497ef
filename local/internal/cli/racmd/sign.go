package racmd

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/input"
	"github.com/vpkiaas/vpki/local/internal/keyfile"
	"github.com/vpkiaas/vpki/local/internal/site"
	"github.com/vpkiaas/vpki/shared/atomicfile"
	"github.com/vpkiaas/vpki/shared/p256"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/warrant"
	"github.com/vpkiaas/vpki/shared/wire"
)

const signExample = "  vpki ra warrant sign warrant.json --key operator-1.key --as operator-1"

func (r *ra) signWarrant() *cobra.Command {
	var as string
	cmd := &cobra.Command{
		Use: "sign WARRANT", Short: "Add an operator's signature to a warrant's file", Args: cobra.ExactArgs(1),
		Long: `Add an operator's signature to a warrant's file, and show its terms. With --key
and --as this needs no network, and checks the name only against --url or a local
stack. Otherwise the directory names the keys at hand, and --as picks one of them;
without it they all sign.`,
		Example: signExample,
		RunE: func(cmd *cobra.Command, args []string) error {
			if args[0] == input.Stdin {
				return errors.New("a warrant is signed in place, so it must be a file")
			}
			file, terms, err := readWarrant(cmd, args[0])
			if err != nil {
				return err
			}
			if r.Client().Now().Unix() >= terms.GetExpires() {
				return problem.WarrantExpired.Withf("the warrant expired at %s", wire.Stamp(terms.GetExpires()))
			}
			operators, err := r.operators(cmd, terms.GetDomain(), as)
			if err != nil {
				return err
			}
			for _, signer := range operators {
				if err := countersign(cmd, file, signer); err != nil {
					return err
				}
			}
			text, err := marshal(file)
			if err != nil {
				return err
			}
			if err := atomicfile.Replace(args[0], text); err != nil {
				return err
			}
			return r.printWarrant(cmd, file, args[0])
		},
	}
	cmd.Flags().StringVar(&as, "as", "", "the operator's name in the directory")
	return cmd
}

// countersign replaces what a key has signed under any name. It keeps what another key
// has signed under this name, since offline either may be the one that is right.
func countersign(cmd *cobra.Command, file *wire.WarrantFile, signer wire.Signer) error {
	compressed, err := p256.Compress(signer.Key.Public())
	if err != nil {
		return err
	}
	others := slices.DeleteFunc(slices.Clone(file.GetWarrant().GetSignatures()), func(s *wire.Signed) bool { return s.SignedBy(compressed, wire.Anyone) })
	if slices.Contains(signers(others), signer.Name) {
		cmd.PrintErrf("Another key has signed as %s, so one of the two has the wrong --as. Both stay, and only a true one counts.\n", signer.Name)
	}
	file.Warrant.Signatures = nil
	err = warrant.Sign(file, signer)
	file.Warrant.Signatures = append(others, file.Warrant.Signatures...)
	return err
}

// operators returns who is to sign a domain's warrant.
func (r *ra) operators(cmd *cobra.Command, domain, as string) ([]wire.Signer, error) {
	if as != "" {
		name := strings.TrimPrefix(as, domain+"/")
		if trust.CheckName(name) != nil {
			return nil, fmt.Errorf("the warrant is for the operators of domain %q, and %q is no name of one", domain, as)
		}
		if as = trust.ID(domain, name); len(r.Keys) == 1 {
			signer, err := r.claimed(cmd, domain, as)
			return []wire.Signer{signer}, err
		}
	}
	s, err := r.Site(cmd.Context(), domain)
	if err != nil {
		return nil, fmt.Errorf("%w; to sign offline, give one --key and --as", err)
	}
	if _, err := s.Signer(wire.Role_ROLE_OPERATOR); err != nil {
		return nil, err
	}
	operators := slices.DeleteFunc(s.Signers(wire.Role_ROLE_OPERATOR), func(o wire.Signer) bool { return as != "" && o.Name != as })
	if len(operators) == 0 {
		return nil, fmt.Errorf("no key of a serving operator %q is at hand", as)
	}
	return operators, nil
}

// claimed returns the one --key under a name, unless a directory at hand says otherwise.
func (r *ra) claimed(cmd *cobra.Command, domain, as string) (none wire.Signer, _ error) {
	key, err := keyfile.Private(cmd.Context(), r.Keys[0], &r.Vaults)
	if err != nil {
		return none, err
	}
	d, err := r.directory(cmd, domain)
	if err != nil || d == nil {
		return wire.Signer{Key: key, Name: as}, err
	}
	switch listed := site.Of(r.Client(), d, []crypto.Signer{key}).Signers(wire.Role_ROLE_OPERATOR); {
	case r.URL == "" && !isMember(d, key):
		cmd.PrintErrf("The local stack's domain %q does not know this key, so the name is not checked.\n", domain)
		return wire.Signer{Key: key, Name: as}, nil
	case len(listed) == 0:
		return none, fmt.Errorf("%s is not the key of a serving operator of domain %q, and nothing was signed", r.Keys[0], domain)
	case listed[0].Name != as:
		return none, fmt.Errorf("%s is the key of %s, not of %s, and nothing was signed", r.Keys[0], listed[0].Name, as)
	default:
		return listed[0], nil
	}
}

func isMember(d *trust.Domain, key crypto.Signer) bool {
	public, _ := p256.Compress(key.Public()) // A key's file has no other curve.
	return slices.ContainsFunc(d.Directory.GetMembers(), func(m *wire.Member) bool { return bytes.Equal(m.GetPublicKey(), public[:]) })
}
