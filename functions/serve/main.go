// Command serve is the container's program. FUNCTION_TARGET makes it an LTCA, a
// PCA or an RA.
package main

import (
	"os"

	"github.com/vpkiaas/vpki/functions/serve/instance"
)

func main() { os.Exit(instance.Main()) }
