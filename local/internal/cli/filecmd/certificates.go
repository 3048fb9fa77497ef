package filecmd

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/capture"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/problem"
	"github.com/vpkiaas/vpki/shared/pseudonym"
	"github.com/vpkiaas/vpki/shared/verify"
)

// Certificates is the flag --certificate.
type Certificates []string

// Bind adds the flag to a command.
func (c *Certificates) Bind(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar((*[]string)(c), "certificate", nil, "a signer's or a CA's IEEE 1609.2 certificate, or a message that carries it (repeatable)")
}

// read takes a certificate from each file; from a message, its signer's.
func (c Certificates) read(cmd *cobra.Command) (all []*ieee1609dot2.Certificate, err error) {
	for _, path := range c {
		content, err := Read(cmd, path)
		if err != nil {
			return nil, err
		}
		certificate, err := ieee1609dot2.ParseCertificate(content)
		if m, notMessage := ieee1609dot2.ParseMessage(content); notMessage == nil && m.Signer != nil {
			certificate, err = m.Signer, nil
		}
		switch {
		case err != nil && content[0] == 0x30:
			return nil, problem.Malformed.Withf("%q looks like X.509, and this takes an IEEE 1609.2 certificate, such as root.oer", path)
		case err != nil:
			return nil, problem.Malformed.Withf("%q is neither a certificate nor a message that carries one: %v", path, err)
		}
		all = append(all, certificate)
	}
	return all, nil
}

// Chains is the flags --certificate and --trust.
type Chains struct{ certificates, trust Certificates }

// Bind adds the flags to a command.
func (c *Chains) Bind(cmd *cobra.Command) {
	c.certificates.Bind(cmd)
	cmd.Flags().StringArrayVar((*[]string)(&c.trust), "trust", nil, "another PKI's IEEE 1609.2 certificate to trust, with no check of revocation (repeatable)")
}

// Options reads the files that the flags name.
func (c *Chains) Options(cmd *cobra.Command) (o verify.Options, err error) {
	if o.Certificates, err = c.certificates.read(cmd); err == nil {
		o.Anchors, err = c.trust.read(cmd)
	}
	return o, err
}

// Message reads one message for an RA, which needs it with its certificate.
func (c Certificates) Message(cmd *cobra.Command, path string) ([]byte, error) {
	message, err := Read(cmd, path)
	if err != nil {
		return nil, err
	}
	if _, err := signed(message); err != nil {
		return nil, err
	}
	certificates, err := c.read(cmd)
	if err != nil {
		return nil, err
	}
	if message, err = verify.NewReceiver(nil, verify.Options{Certificates: certificates}).Complete(message); err != nil {
		return nil, fmt.Errorf("%w: give it with --certificate", err)
	}
	return message, nil
}

// signed parses a message within the limits of a receiver, or says what it is instead.
func signed(data []byte) (*ieee1609dot2.Message, error) {
	m, err := pseudonym.ParseMessage(data)
	if problem.CodeOf(err) == problem.Malformed {
		return capture.Signed(data)
	}
	return m, err
}
