# Tests, builds, pushes and deploys the functions. Terraform's output
# build_command submits it, under the service account vpki-build.

steps:
  - id: test
    name: golang:1.26
    script: go test -timeout 60m ./...

  # The tag leaves out gRPC's direct path to Spanner, which the functions do not use.
  - id: build
    name: golang:1.26
    script: |
      #!/bin/sh -eu
      CGO_ENABLED=0 GOOS=linux GOARCH=amd64 go build -buildvcs=false -tags disable_grpc_modules -ldflags='-s -w' -o "$_STAGE/serve" ./functions/serve

  # The image is that program and the public TLS roots, and runs as nobody.
  - id: push
    name: golang:1.26
    script: |
      #!/bin/sh -eu
      install -D -m 644 /etc/ssl/certs/ca-certificates.crt "$_STAGE/etc/ssl/certs/ca-certificates.crt"
      tar -C "$_STAGE" --sort=name --mtime=@0 --owner=0 --group=0 --mode=a+rX -cf layer.tar etc serve
      GOBIN=$PWD/bin go install github.com/google/go-containerregistry/cmd/gcrane@v0.22.1
      bin/gcrane append --oci-empty-base --new_layer layer.tar --new_tag "$_IMAGE:$BUILD_ID"
      bin/gcrane mutate --set-platform linux/amd64 --user 65534:65534 --entrypoint /serve "$_IMAGE:$BUILD_ID"
      bin/gcrane digest --full-ref "$_IMAGE:$BUILD_ID" > image.txt

  # The build may change nothing but the services, so it looks at nothing else.
  # Before the first ceremony there are none.
  - id: deploy
    name: hashicorp/terraform:1.11
    dir: terraform
    script: |
      #!/bin/sh -eu
      test -f backend.tf || { echo "terraform/backend.tf is missing: see docs/deploy.md" >&2; exit 1; }
      terraform init -input=false
      test "$(echo local.ceremony_hash | terraform console | grep '^"')" = "$(terraform output ceremony_hash)" ||
        { echo "this checkout's ceremony.auto.tfvars.json is not the one that is deployed" >&2; exit 1; }
      terraform state list > resources.txt
      set -f
      targets=$(sed -n '/\.google_cloud_run_v2_service\./s/^/-target=/p' resources.txt)
      test -z "$targets" || terraform apply -input=false -auto-approve -refresh=false -var "image=$(cat ../image.txt)" $targets

  - id: release
    name: golang:1.26
    script: bin/gcrane tag "$(cat image.txt)" released

substitutions:
  _STAGE: image

# A new project may be refused any machine but the default, which has two cores.
timeout: 5400s

options:
  automapSubstitutions: true
  substitutionOption: ALLOW_LOOSE
  logging: CLOUD_LOGGING_ONLY
