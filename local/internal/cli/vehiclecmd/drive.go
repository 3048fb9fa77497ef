package vehiclecmd

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/vpkiaas/vpki/local/internal/cli"
	"github.com/vpkiaas/vpki/local/internal/cli/filecmd"
	"github.com/vpkiaas/vpki/local/internal/input"
	"github.com/vpkiaas/vpki/local/internal/onboard"
	"github.com/vpkiaas/vpki/shared/ieee1609dot2"
	"github.com/vpkiaas/vpki/shared/vehicle"
	"github.com/vpkiaas/vpki/shared/verify"
)

func signCommand(app *cli.App) *cobra.Command {
	s := vehicle.Sending{Signer: vehicle.ByCertificate}
	cmd := &cobra.Command{
		Use: "sign CAR", Short: "Sign standard input, up to 15 KiB, under the current pseudonym", Args: cobra.ExactArgs(1),
		Example: "  echo 'ice ahead' | vpki vehicle sign car > message.oer\n  vpki vehicle sign car --psid 37 --location 48.137,11.575 < denm.uper > denm.oer",
		RunE: func(cmd *cobra.Command, args []string) error {
			payload, err := input.Read(cmd.Context(), input.Stdin, input.Key)
			if err != nil {
				return err
			}
			message, err := sign(app, args[0], payload, s)
			if errors.Is(err, vehicle.ErrNeedsLocation) {
				return fmt.Errorf("%w: give it with --location LAT,LON", err)
			}
			if err != nil {
				return err
			}
			if app.JSON {
				return app.Print(cmd, map[string][]byte{"message": message}, "")
			}
			_, err = cmd.OutOrStdout().Write(message)
			return err
		},
	}
	f := cmd.Flags()
	f.Func("psid", "the application, as a `number` or a name such as CAM; by default the pseudonym's first permission", func(text string) (err error) {
		s.PSID, err = ieee1609dot2.ParsePSID(text)
		return err
	})
	f.Func("location", "where the message is sent, as `LAT,LON` in degrees", func(text string) error {
		location, err := ieee1609dot2.ParsePoint(text)
		s.Location = &location
		return err
	})
	f.Func("signer", "name the signer by `certificate`, the default, or by digest", func(text string) (err error) {
		s.Signer, err = onboard.ParseNaming(text)
		return err
	})
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("signer", cobra.FixedCompletions([]string{"certificate", "digest"}, cobra.ShellCompDirectiveNoFileComp)))
	return cmd
}

// sign does not wait for a process that holds the folder, perhaps on a bad link. Nor does it need to write.
func sign(app *cli.App, dir string, payload []byte, s vehicle.Sending) ([]byte, error) {
	car, err := vehicle.Open(dir, app.Client())
	if notOurs(err) {
		car, err = vehicle.Follow(dir, app.Client())
	}
	if err != nil {
		return nil, err
	}
	defer car.Close()
	return car.Send(payload, s)
}

func verifyCommand(app *cli.App) *cobra.Command {
	j := &filecmd.Judge{App: app, Lenient: verify.AnyAge}
	cmd := &cobra.Command{
		Use: "verify CAR [FILE]...", Short: "Verify messages or a capture offline, by the lists that the vehicle holds", Args: cobra.MinimumNArgs(1),
		Example: "  vpki vehicle verify car message.oer\n  vpki vehicle verify car drive.pcapng",
		RunE: func(cmd *cobra.Command, args []string) error {
			o, err := j.Options(cmd)
			if err != nil {
				return err
			}
			car, err := follow(app, args[0], o)
			if err != nil {
				return err
			}
			return j.Run(cmd, args[1:], car.Receiver())
		},
	}
	j.Bind(cmd)
	return cmd
}

// follow opens an enrolled vehicle beside whoever holds its folder.
func follow(app *cli.App, dir string, o verify.Options) (*vehicle.Vehicle, error) {
	car, err := vehicle.Follow(dir, app.Client(), vehicle.WithReceiver(o))
	if err == nil && car.Trust() == nil {
		err = vehicle.ErrNotEnrolled
	}
	return car, err
}

func reportCommand(app *cli.App) *cobra.Command {
	var note string
	var certificates filecmd.Certificates
	cmd := &cobra.Command{
		Use: "report CAR MESSAGE", Short: "Report a suspicious message under the current pseudonym", Args: cobra.ExactArgs(2),
		Example: "  vpki vehicle report car message.oer --note 'the bridge is dry'",
		RunE: beside(app, online(app, func(cmd *cobra.Command, car *vehicle.Vehicle) error {
			message, err := certificates.Message(cmd, cmd.Flags().Arg(1))
			if err != nil {
				return err
			}
			verdict, err := car.Report(cmd.Context(), message, note)
			if err != nil {
				return err
			}
			return app.Print(cmd, onboard.Reported{Valid: verdict.GetValid()}, "Reported. The pseudonym was properly issued: %t.", verdict.GetValid())
		})),
	}
	cmd.Flags().StringVar(&note, "note", "", "what is wrong with it, for the operators")
	certificates.Bind(cmd)
	return cmd
}
