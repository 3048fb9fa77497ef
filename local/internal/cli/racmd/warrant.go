package racmd

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/cli/filecmd"
	"github.com/vpkiaas/vpki/local/internal/operator"
	"github.com/vpkiaas/vpki/local/internal/words"
	"github.com/vpkiaas/vpki/shared/trust"
	"github.com/vpkiaas/vpki/shared/warrant"
	"github.com/vpkiaas/vpki/shared/wire"
)

func (r *ra) warrant() *cobra.Command {
	cmd := &cobra.Command{
		Use: "warrant", Short: "Draft a warrant, and have each operator sign it on their own machine",
		Example: "  vpki ra warrant new resolve message.oer --reason 'case 17' --out warrant.json\n" + signExample,
	}
	cmd.AddCommand(r.newWarrant(), r.showWarrant(), r.signWarrant())
	return cmd
}

// readWarrant reads a file whose reason and vehicle are those of its terms.
func readWarrant(cmd *cobra.Command, path string) (*wire.WarrantFile, *wire.Warrant, error) {
	file, err := filecmd.ReadWarrant(cmd, path)
	if err != nil {
		return nil, nil, err
	}
	terms, err := warrant.Read(file)
	return file, terms, err
}

func signers(signatures []*wire.Signed) []string {
	names := []string{}
	for _, signature := range signatures {
		names = append(names, signature.GetSigner())
	}
	return names
}

type warrantTerms struct {
	ID        string   `json:"id"`
	Action    string   `json:"action"`
	Domain    string   `json:"domain"`
	TicketKey string   `json:"ticket_key,omitempty"`
	VehicleID string   `json:"vehicle_id,omitempty"`
	Reason    string   `json:"reason"`
	Expires   string   `json:"expires"`
	Signers   []string `json:"signers"`
	// Checked is absent where no directory is at hand.
	Checked *checked `json:"checked,omitempty"`
	Next    string   `json:"next"`
}

type checked struct {
	// By is the URL of the domain whose directory was asked, which may only share its name.
	By       string   `json:"by"`
	Quorum   uint32   `json:"quorum"`
	Counting []string `json:"counting"`
	Void     []string `json:"void"`
}

func (c *checked) String() string {
	if c == nil {
		return "not checked, with no directory at hand"
	}
	text := fmt.Sprintf("%d good, and it needs %d", len(c.Counting), c.Quorum)
	if len(c.Void) > 0 {
		text += fmt.Sprintf("; void at %s, and left out there: %q", c.By, c.Void)
	}
	return text
}

// directory returns a domain's, if --url is given or a local stack has that domain.
func (r *ra) directory(cmd *cobra.Command, domain string) (*trust.Domain, error) {
	if r.URL == "" {
		return r.LocalDirectory(domain), nil
	}
	s, err := r.Open(cmd.Context(), domain, nil)
	if err != nil {
		return nil, err
	}
	return s.Domain, nil
}

func (r *ra) printWarrant(cmd *cobra.Command, file *wire.WarrantFile, path string) error {
	w, err := warrant.Read(file)
	if err != nil {
		return err
	}
	t := warrantTerms{
		ID: hex.EncodeToString(warrant.Key(file.GetWarrant())), Action: warrant.ActionName(w.GetAction()), Domain: w.GetDomain(),
		TicketKey: hex.EncodeToString(w.GetTicketKey()), VehicleID: file.GetVehicleId(), Reason: file.GetReason(),
		Expires: wire.Stamp(w.GetExpires()), Signers: signers(file.GetWarrant().GetSignatures()),
	}
	if d, _ := r.directory(cmd, w.GetDomain()); d != nil { // The terms are worth showing without it.
		good, bad := operator.Counting(d, file.GetWarrant())
		t.Checked = &checked{d.LTCA().URL, d.Policy().GetQuorum(), signers(good), signers(bad)}
	}
	t.Next = "vpki ra warrant sign " + words.Quote(path) + " --key FILE --as NAME"
	if c := t.Checked; c != nil && len(c.Counting) >= int(c.Quorum) {
		t.Next = "vpki ra " + strings.Replace(t.Action, "resolve", "resolve MESSAGE", 1) + " --warrant " + words.Quote(path) + cli.Again(cmd, "dir", "url", "root", "key")
	}
	subject := "the holder of ticket " + t.TicketKey
	if t.VehicleID != "" {
		subject = fmt.Sprintf("vehicle %q", t.VehicleID)
	}
	return r.Print(cmd, t, "Warrant %s\n  To       %s %s\n  Domain   %q\n  Reason   %q\n  Expires  %s\n  Signers  %q\n  Count    %s\n  Next     %s",
		t.ID, t.Action, subject, t.Domain, t.Reason, t.Expires, t.Signers, t.Checked, t.Next)
}

// draft holds the flags of `warrant new`.
type draft struct {
	ticket, vehicle, reason, out string
	lifetime                     time.Duration
}

var actions = map[string]wire.Action{"resolve": wire.Action_ACTION_RESOLVE, "revoke": wire.Action_ACTION_REVOKE}

func (r *ra) newWarrant() *cobra.Command {
	var d draft
	cmd := &cobra.Command{
		Use: "new resolve|revoke (FILE | --ticket DOMAIN:KEY | --vehicle ID)", Short: "Draft an unsigned warrant", Args: cobra.RangeArgs(1, 2),
		Example: "  vpki ra warrant new resolve message.oer --reason 'case 17' --out warrant.json\n  vpki ra warrant new revoke --vehicle WVW123 --reason stolen --out warrant.json",
		RunE: func(cmd *cobra.Command, args []string) error {
			action, known := actions[args[0]]
			switch {
			case !known:
				return fmt.Errorf("a warrant is to resolve or to revoke, not to %q", args[0])
			case len(args)-1+given(d.ticket, d.vehicle) != 1:
				return errors.New("give one of a message's file, --ticket and --vehicle")
			case d.vehicle != "" && action != wire.Action_ACTION_REVOKE:
				return errors.New("a warrant for a vehicle's ID can only revoke")
			case d.lifetime <= 0 || d.lifetime > warrant.MaxLifetime:
				return fmt.Errorf("--for must be positive, and %s at most", warrant.MaxLifetime)
			case d.out == "" || d.reason == "":
				return errors.New("a warrant needs --reason and --out")
			}
			var file *wire.WarrantFile
			err := export(d.out, func() (_ proto.Message, err error) {
				file, err = r.draft(cmd, action, d, args[1:])
				return file, err
			})
			if err != nil {
				return err
			}
			return r.printWarrant(cmd, file, d.out)
		},
	}
	f := cmd.Flags()
	f.StringVar(&d.ticket, "ticket", "", "a ticket, as validate or a visitor's resolution names it; needs no network")
	f.StringVar(&d.vehicle, "vehicle", "", "the ID of one of the domain's own vehicles")
	f.StringVar(&d.reason, "reason", "", fmt.Sprintf("why, in up to %d bytes; the authorities see only a hash of it", wire.MaxNoteBytes))
	f.StringVar(&d.out, "out", "", "a new file for the warrant")
	f.DurationVar(&d.lifetime, "for", 72*time.Hour, "how long the warrant lasts, up to 7 days")
	return r.takingMessage(cmd)
}

func (r *ra) draft(cmd *cobra.Command, action wire.Action, d draft, paths []string) (*wire.WarrantFile, error) {
	expires := r.Client().Now().Add(d.lifetime)
	if d.ticket != "" {
		domain, text, _ := strings.Cut(d.ticket, ":")
		key, err := hex.DecodeString(text)
		if err != nil || len(key) != len(wire.Digest{}) || trust.CheckName(domain) != nil {
			return nil, fmt.Errorf("--ticket is a domain, a colon and 64 hex digits, not %.140q", d.ticket)
		}
		return warrant.ForTicket(action, &wire.TicketName{Domain: domain, Key: key}, d.reason, expires)
	}
	s, err := r.Site(cmd.Context(), r.domain)
	if err != nil {
		return nil, err
	}
	if d.vehicle != "" {
		return operator.DraftForVehicle(cmd.Context(), s, d.vehicle, d.reason, expires)
	}
	message, err := r.certificates.Message(cmd, paths[0])
	if err != nil {
		return nil, err
	}
	reply, err := operator.Validate(cmd.Context(), s, message)
	if err != nil {
		return nil, err
	}
	if !reply.GetVerdict().GetValid() {
		return nil, r.invalid(cmd, reply.GetVerdict())
	}
	return warrant.ForTicket(action, reply.GetTicket(), d.reason, expires)
}

func (r *ra) showWarrant() *cobra.Command {
	return &cobra.Command{
		Use: "show WARRANT", Short: "Show a warrant's terms and signers; it needs no network", Args: cobra.ExactArgs(1),
		Example: "  vpki ra warrant show warrant.json",
		RunE: func(cmd *cobra.Command, args []string) error {
			file, err := filecmd.ReadWarrant(cmd, args[0])
			if err != nil {
				return err
			}
			return r.printWarrant(cmd, file, args[0])
		},
	}
}
