package vehiclecmd

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/listing"
	"github.com/vpkiaas/vpki/local/internal/words"
	"github.com/vpkiaas/vpki/shared/atomicfile"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/vehicle"
)

type exported struct {
	Certificate string    `json:"certificate"`
	Key         string    `json:"key"`
	Chain       []string  `json:"chain"`
	From        time.Time `json:"valid_from"`
	Until       time.Time `json:"valid_until"`
	// ChainUntil has the end of each certificate of the chain.
	ChainUntil []time.Time `json:"chain_valid_until"`
}

func exportCommand(app *cli.App) *cobra.Command {
	return &cobra.Command{
		Use: "export CAR FOLDER", Short: "Write the pseudonyms and their keys as the files that Vanetza loads", Args: cobra.ExactArgs(2),
		Long: `Write each unexpired pseudonym as START.oer and its private key, in PKCS #8 PEM,
as START.key, with the certificates of its PCA and root, and say when each stops
being valid. Nothing erases these copies then.`,
		Example: "  vpki vehicle export car credentials",
		RunE: beside(app, func(cmd *cobra.Command, car *vehicle.Vehicle) error {
			stock, err := car.Stock()
			if err != nil {
				return err
			}
			if len(stock) == 0 {
				return vehicle.ErrNoPseudonym
			}
			dir, files := cmd.Flags().Arg(1), map[string][]byte{}
			all := make([]exported, len(stock))
			for i, p := range stock {
				if all[i], err = export(car, p, dir, files); err != nil {
					return err
				}
			}
			if err := os.MkdirAll(dir, 0o700); err != nil {
				return err
			}
			for path, content := range files {
				if err := atomicfile.Replace(path, content); err != nil {
					return err
				}
			}
			command := socktap(all[0], stock[0].Certificate.Region)
			return app.Print(cmd, struct {
				Pseudonyms []exported `json:"pseudonyms"`
				Socktap    string     `json:"socktap"`
			}{all, command}, "Wrote %d pseudonyms, each with its .key. These stop being valid at:\n%sFor the first, from %s:\n  %s%s",
				len(all), ends(all), all[0].From.Format(time.RFC3339), command, caveats(stock[0].Certificate))
		}),
	}
}

// export adds one pseudonym's files to a set.
func export(car *vehicle.Vehicle, p *vehicle.Pseudonym, dir string, files map[string][]byte) (e exported, err error) {
	add := func(name string, content []byte) string {
		path := filepath.Join(dir, name)
		files[path] = content
		return path
	}
	pca, err := car.Trust().Issuer(p.Certificate.Issuer)
	if err != nil {
		return e, err
	}
	e.Chain = []string{add(fmt.Sprintf("pca-%s.oer", p.Certificate.Issuer), pca.ITS.Raw)}
	e.From, e.Until, e.ChainUntil = p.Certificate.NotBefore.UTC(), p.Certificate.NotAfter.UTC(), []time.Time{pca.ITS.NotAfter.UTC()}
	for _, root := range pca.Authority.Domain.Roots {
		if root.ITS.HashedID8() == pca.ITS.Issuer {
			e.Chain = append(e.Chain, add(fmt.Sprintf("root-%s.oer", pca.ITS.Issuer), root.ITS.Raw))
			e.ChainUntil = append(e.ChainUntil, root.ITS.NotAfter.UTC())
		}
	}
	key, err := x509.MarshalPKCS8PrivateKey(p.Key)
	start := p.Certificate.NotBefore.UTC().Format("20060102T150405Z")
	e.Certificate, e.Key = add(start+".oer", p.Certificate.Raw), add(start+".key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	return e, err
}

func ends(all []exported) (text string) {
	var chain []string
	for _, e := range all {
		text += fmt.Sprintf("  %s  %s\n", e.Until.Format(time.RFC3339), e.Certificate)
		for i, path := range e.Chain {
			if line := fmt.Sprintf("  %s  %s\n", e.ChainUntil[i].Format(time.RFC3339), path); !slices.Contains(chain, line) {
				chain = append(chain, line)
			}
		}
	}
	return text + strings.Join(chain, "")
}

// socktap signs nothing outside the certificate's region, and by default knows no borders.
func socktap(e exported, region *ieee1609dot2.Region) string {
	command := fmt.Sprintf("socktap --security certs-v3 --certificate %s --certificate-key %s --certificate-chain %s %s",
		words.Quote(e.Certificate), words.Quote(e.Key), words.Quote(e.Chain[0]), words.Quote(e.Chain[1]))
	switch {
	case region == nil:
		return command
	case region.Circle == nil:
		return command + " --security.permissive-identified-region"
	}
	latitude, longitude := region.Circle.Center.Degrees()
	return command + fmt.Sprintf(" --positioning static --latitude=%.7f --longitude=%.7f", latitude, longitude)
}

func caveats(c *ieee1609dot2.Certificate) (text string) {
	if c.Region != nil && c.Region.Circle == nil {
		text += "\nA socktap that was built with country data also needs a --latitude and --longitude in " + listing.Country(uint32(c.Region.Identified[0].Country)) + "."
	}
	if !c.Permits(ieee1609dot2.CAM) {
		text += "\nThe profile does not permit CAMs, which are what socktap sends."
	}
	if len(c.BinaryID) > 0 {
		text += "\nThey have a binaryId. A stack that holds to ETSI TS 103 097 needs the strict profile."
	}
	return text
}
