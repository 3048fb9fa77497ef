package vehiclecmd

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/shared/atomicfile"
	"github.com/vpkiaas/vpki/shared/vehicle"
)

type exported struct {
	Certificate string   `json:"certificate"`
	Key         string   `json:"key"`
	Chain       []string `json:"chain"`
}

func exportCommand(app *cli.App) *cobra.Command {
	return &cobra.Command{
		Use: "export CAR FOLDER", Short: "Write the pseudonyms and their keys as the files that Vanetza loads", Args: cobra.ExactArgs(2),
		Long: `Write each unexpired pseudonym as START.oer and its private key, in PKCS #8 PEM,
as START.key, with the certificates of its PCA and root. Nothing erases these
copies when they expire.`,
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
			text := fmt.Sprintf("Wrote %d pseudonyms. For the first:\n  socktap --security certs-v3 --certificate %s --certificate-key %s --certificate-chain %s %s",
				len(all), all[0].Certificate, all[0].Key, all[0].Chain[0], all[0].Chain[1])
			if len(stock[0].Certificate.BinaryID) > 0 {
				text += "\nThey have a binaryId. A stack that holds to ETSI TS 103 097 needs the strict profile."
			}
			return app.Print(cmd, map[string][]exported{"pseudonyms": all}, "%s", text)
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
	for _, root := range pca.Authority.Domain.Roots {
		if root.ITS.HashedID8() == pca.ITS.Issuer {
			e.Chain = append(e.Chain, add(fmt.Sprintf("root-%s.oer", pca.ITS.Issuer), root.ITS.Raw))
		}
	}
	key, err := x509.MarshalPKCS8PrivateKey(p.Key)
	start := p.Certificate.NotBefore.UTC().Format("20060102T150405Z")
	e.Certificate, e.Key = add(start+".oer", p.Certificate.Raw), add(start+".key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	return e, err
}
