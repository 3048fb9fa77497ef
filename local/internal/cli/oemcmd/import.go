package oemcmd

import (
	"errors"
	"fmt"
	"iter"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/fleet"
	"github.com/vpkiaas/vpki/local/internal/input"
)

func (o *oem) importCommand() *cobra.Command {
	var format fleet.Format
	var dryRun bool
	cmd := &cobra.Command{
		Use: "import FILE", Short: "Register the vehicles of a CSV or .xlsx file with the columns id (or vin) and public_key", Args: cobra.ExactArgs(1),
		Long: `Register the vehicles of an .xlsx workbook, or of a CSV file as any spreadsheet
saves it. It needs the columns id (or vin) and public_key (PEM, base64 or hex),
and may have others. Nothing is registered unless every row can be read. It is
safe to run again.`,
		Example: "  vpki oem import fleet.xlsx --dry-run\n  vpki oem import fleet.csv",
		RunE: func(cmd *cobra.Command, args []string) error {
			file, err := input.Open(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			defer file.Close()
			vehicles, err := o.read(fleet.Read(cmd.Context(), file, format))
			if err != nil {
				return fmt.Errorf("%s cannot be imported, and nothing was:\n%w", input.Name(args[0]), err)
			}
			if dryRun {
				return o.show(cmd, vehicles)
			}
			return o.register(cmd, vehicles)
		},
	}
	cmd.Flags().StringVar(&format.Sheet, "sheet", "", "the workbook's sheet, if several list vehicles")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "print what the file holds, with no domain")
	cmd.Flags().StringVar(&format.Encoding, "encoding", "", "the code page, such as windows-1252, if IDs are in one")
	cmd.Flags().StringVar(&format.IDColumn, "id-column", "", "the column of the IDs, if it is not the one named id or vin")
	return cmd
}

// faults keeps the first of many errors, and counts the rest.
type faults struct {
	first []error
	count int
}

func (f *faults) add(err error) {
	if f.count++; f.count <= 20 {
		f.first = append(f.first, err)
	}
}

func (f *faults) err() error {
	if more := f.count - len(f.first); more > 0 {
		return errors.Join(append(f.first, fmt.Errorf("and %d more rows", more))...)
	}
	return errors.Join(f.first...)
}

// mostFaults is where reading gives up, so that an endless stream of nonsense ends.
const mostFaults = 1000

func (o *oem) read(rows iter.Seq2[fleet.Vehicle, error]) (vehicles []fleet.Vehicle, _ error) {
	bar := o.Progress(-1, "reading")
	defer bar.Close()
	var bad faults
	for v, err := range rows {
		if _, ofRow := errors.AsType[*fleet.RowError](err); err != nil && !ofRow {
			return nil, errors.Join(bad.err(), err)
		}
		if bar.Add(1); err == nil {
			vehicles = append(vehicles, v)
		} else if bad.add(err); bad.count == mostFaults {
			return nil, errors.Join(bad.err(), fmt.Errorf("the rest was not read, after %d faults", mostFaults))
		}
	}
	if len(vehicles)+bad.count == 0 {
		return nil, errors.New("it has no vehicle below its header")
	}
	return vehicles, bad.err()
}

type row struct {
	ID  string `json:"id"`
	Key string `json:"public_key"`
}

func (r row) String() string { return r.Key + "  " + r.ID }

func (o *oem) show(cmd *cobra.Command, vehicles []fleet.Vehicle) error {
	list := cli.NewList[row](o.App, cmd)
	for _, v := range vehicles {
		if err := list.Add(row{v.ID, fmt.Sprintf("%x", v.Key.Bytes())}); err != nil {
			return err
		}
	}
	return list.Close(nil)
}
