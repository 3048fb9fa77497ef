// Package deploytest rehearses the deployment to Google Cloud on loopback. It runs the
// commands of docs/deploy.md, with stand-ins for gcloud and terraform. Those build the real
// image, and run it as the Terraform's plan says.
//
// Its tests have the build tag deploy, and need the namespaces that .ci/deploy makes.
package deploytest
