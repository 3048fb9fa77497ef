openapi: 3.0.3
info:
  title: vpki
  version: "1"
  license: {name: Apache-2.0}
  description: >-
    The routes of an LTCA, a PCA and an RA; each tag is a role that serves the route. A signed request
    and its reply are envelopes, whose payloads are the Protocol Buffers messages that x-request and
    x-reply name, in shared/wire. protocol.md says how to sign them. The routes tagged vehicle are those of
    `vpki vehicle run --socket`: plain HTTP on a Unix socket, with raw bytes for bodies. road.md describes them.
servers:
  - url: https://{authority}
    variables:
      authority: {default: ltca.pki.example.com, description: "An authority's host, from the directory."}
tags: [{name: ltca}, {name: pca}, {name: ra}, {name: vehicle}]

paths:
  /v1/directory:
    get:
      operationId: directory
      summary: Get the directory, which the root has signed
      tags: [ltca, pca, ra]
      parameters:
        - {name: after, in: query, description: "The ETag of the directory that is held, without its quotes.", schema: {type: string}}
        - {name: If-None-Match, in: header, description: "That ETag. Prefer after, whose answer a cache keeps.", schema: {type: string}}
      responses:
        "200": {$ref: "#/components/responses/Signed"}
        "204": {description: The directory is the one that after names.}
        "304": {description: The directory is the one that If-None-Match names.}
        default: {$ref: "#/components/responses/Problem"}
  /v1/pieces:
    get:
      operationId: piece
      summary: Get a vpki.v1.Piece of the PCA's own CRL, anonymously
      description: The parameters stand in this order, in plain decimal. lists.md says how pieces are used.
      tags: [pca]
      parameters:
        - {name: first, in: query, required: true, description: "The start of a span, up to 24 hours ahead.", schema: {type: integer, format: int64}, example: 1800000000}
        - {name: spans, in: query, required: true, schema: {type: integer, enum: [2, 8, 24]}}
        - {name: after, in: query, required: true, description: "The sequence number that the caller has reached, or 0.", schema: {type: integer, format: int64, minimum: 0}}
      responses: &signed
        "200": {$ref: "#/components/responses/Signed"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/crl:
    get:
      operationId: crl
      summary: Get the PCA's own CRL whole, if it is set to publish it
      tags: [pca]
      responses: *signed
  /v1/health:
    get:
      operationId: health
      summary: Ask an instance whether it can write to its stores
      tags: [ltca, pca, ra]
      responses:
        "200":
          description: Its view of itself, unsigned.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Health"}}
            application/x-protobuf: {}
        default: {$ref: "#/components/responses/Problem"}
  /v1/revocations/resume:
    post:
      operationId: resume
      summary: Go on with pending revocations
      tags: [ra]
      responses:
        "204": {description: What was due has been tried.}
        default: {$ref: "#/components/responses/Problem"}
  /v1/vehicles/register:
    post:
      operationId: register
      summary: Register up to 500 vehicles
      description: Signed by an OEM.
      tags: [ltca]
      x-request: vpki.v1.RegisterRequest
      x-reply: vpki.v1.RegisterReply
      <<: &exchange
        parameters: [{$ref: "#/components/parameters/Puzzle"}]
        requestBody: {$ref: "#/components/requestBodies/Signed"}
        responses: *signed
  /v1/vehicles/enroll:
    post:
      operationId: enroll
      summary: Get an LTC
      description: Signed by the key that it names.
      tags: [ltca]
      x-request: vpki.v1.EnrolRequest
      x-reply: vpki.v1.LTCReply
      <<: *exchange
  /v1/vehicles/renew:
    post:
      operationId: renew
      summary: Replace the LTC and its key
      description: Signed by the vehicle's present key.
      tags: [ltca]
      x-request: vpki.v1.Renewal
      x-reply: vpki.v1.LTCReply
      <<: *exchange
  /v1/vehicles/list:
    post:
      operationId: listVehicles
      summary: List vehicles
      description: Signed by an operator or an OEM.
      tags: [ltca]
      x-request: vpki.v1.VehiclesRequest
      x-reply: vpki.v1.VehicleList
      <<: *exchange
  /v1/vehicles/reference:
    post:
      operationId: reference
      summary: Encrypt a vehicle's ID for a warrant
      description: Signed by an operator.
      tags: [ltca]
      x-request: vpki.v1.ReferenceRequest
      x-reply: vpki.v1.ReferenceReply
      <<: *exchange
  /v1/vehicles/block:
    post:
      operationId: block
      summary: Carry out a warrant to revoke
      description: Signed by the domain's RA.
      tags: [ltca]
      x-request: vpki.v1.BlockRequest
      x-reply: vpki.v1.BlockReply
      <<: *exchange
  /v1/tickets:
    post:
      operationId: ticket
      summary: Get a ticket
      description: Signed by the LTC that opened mutual TLS to the LTCA's ticket_url.
      tags: [ltca]
      x-request: vpki.v1.TicketRequest
      x-reply: vpki.v1.TicketReply
      <<: *exchange
  /v1/tickets/trade:
    post:
      operationId: trade
      summary: Trade a foreign ticket
      description: Signed by the foreign ticket's holder key.
      tags: [ltca]
      x-request: vpki.v1.TradeRequest
      x-reply: vpki.v1.TicketReply
      <<: *exchange
  /v1/tickets/open:
    post:
      operationId: openTicket
      summary: Open a ticket under a warrant
      description: Signed by a trusted RA.
      tags: [ltca]
      x-request: vpki.v1.OpenTicketRequest
      x-reply: vpki.v1.TicketOpening
      <<: *exchange
  /v1/tickets/authorize:
    post:
      operationId: authorize
      summary: Validate a station's request for an AT, and book its period
      description: Signed by a PCA of the same domain.
      tags: [ltca]
      x-request: vpki.v1.AuthorizeRequest
      x-reply: vpki.v1.AuthorizeReply
      <<: *exchange
  /v1/etsi/ea:
    post:
      operationId: enrolStation
      summary: Get an enrolment credential, by ETSI TS 102 941
      tags: [ltca]
      <<: &station
        description: etsi.md has the limits and the codes.
        requestBody: {content: {application/x-its-request: {}}}
        responses:
          "200": {description: "The certificate or a response code, signed and encrypted.", content: {application/x-its-response: {}}}
          default: {$ref: "#/components/responses/Problem"}
  /v1/etsi/aa:
    post:
      operationId: authorizeStation
      summary: Get an authorization ticket, by ETSI TS 102 941
      tags: [pca]
      <<: *station
  /v1/etsi/dc/getctl/{root}:
    get:
      operationId: trustList
      summary: Get a root's certificate trust list
      tags: [ltca]
      parameters:
        - &root {name: root, in: path, required: true, description: The HashedId8 of its certificate in hex., schema: {type: string}}
      responses: &trustList
        "200": {description: The list as the root signed it., content: {application/x-its-ctl: {}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/etsi/dc/getctl/{root}/{sequence}:
    get:
      operationId: trustListDelta
      summary: Get the changes that led to one of the last four trust lists
      tags: [ltca]
      parameters: [*root, {name: sequence, in: path, required: true, schema: {type: integer, minimum: 0, maximum: 255}}]
      responses: *trustList
  /v1/etsi/dc/getcrl/{root}:
    get:
      operationId: revokedAuthorities
      summary: Get a root's list of evicted authorities
      tags: [ltca]
      parameters: [*root]
      responses:
        "200": {description: The list as the root signed it., content: {application/x-its-crl: {}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/orders/list:
    post:
      operationId: listOrders
      summary: List the live revocation orders
      description: Signed by a trusted PCA or LTCA.
      tags: [ltca]
      x-request: vpki.v1.ListOrdersRequest
      x-reply: vpki.v1.OrderList
      <<: *exchange
  /v1/orders:
    post:
      operationId: deliver
      summary: Deliver up to 1,000 revocation orders
      description: Signed by a trusted RA.
      tags: [ltca, pca]
      x-request: vpki.v1.DeliverRequest
      x-reply: vpki.v1.OrderList
      <<: *exchange
  /v1/pseudonyms:
    post:
      operationId: batch
      summary: Get a batch of pseudonyms
      description: Signed by the ticket's holder key.
      tags: [pca]
      x-request: vpki.v1.BatchRequest
      x-reply: vpki.v1.BatchReply
      <<: *exchange
  /v1/pseudonyms/open:
    post:
      operationId: openPseudonym
      summary: Show the ticket behind a pseudonym
      description: Signed by a trusted RA.
      tags: [pca]
      x-request: vpki.v1.OpenPseudonymRequest
      x-reply: vpki.v1.PseudonymOpening
      <<: *exchange
  /v1/pseudonyms/status:
    post:
      operationId: status
      summary: Ask whether a pseudonym is revoked
      description: Signed by a current pseudonym.
      tags: [pca]
      x-request: vpki.v1.StatusRequest
      x-reply: vpki.v1.StatusReply
      <<: *exchange
  /v1/crls:
    post:
      operationId: crls
      summary: Get the CRLs
      description: Signed by a current pseudonym, or a trusted PCA or RA.
      tags: [pca]
      x-request: vpki.v1.CRLRequest
      x-reply: vpki.v1.CRLList
      <<: *exchange
  /v1/validations:
    post:
      operationId: validate
      summary: Validate a message's pseudonym
      description: Signed by an operator.
      tags: [ra]
      x-request: vpki.v1.ValidateRequest
      x-reply: vpki.v1.ValidateReply
      <<: *exchange
  /v1/reports:
    post:
      operationId: report
      summary: Report a message
      description: Signed by a current pseudonym, a detector or an operator.
      tags: [ra]
      x-request: vpki.v1.ReportRequest
      x-reply: vpki.v1.Verdict
      <<: *exchange
  /v1/reports/list:
    post:
      operationId: listReports
      summary: List reports
      description: Signed by an operator.
      tags: [ra]
      x-request: vpki.v1.ReportsRequest
      x-reply: vpki.v1.ReportList
      <<: *exchange
  /v1/resolutions:
    post:
      operationId: resolve
      summary: Resolve a message under warrants
      description: Signed by an operator.
      tags: [ra]
      x-request: vpki.v1.ResolveRequest
      x-reply: vpki.v1.ResolveReply
      <<: *exchange
  /v1/revocations:
    post:
      operationId: revoke
      summary: Revoke under a warrant
      description: Signed by an operator.
      tags: [ra]
      x-request: vpki.v1.RevokeRequest
      x-reply: vpki.v1.Job
      <<: *exchange
  /v1/revocations/list:
    post:
      operationId: listJobs
      summary: List revocations
      description: Signed by an operator.
      tags: [ra]
      x-request: vpki.v1.JobsRequest
      x-reply: vpki.v1.JobList
      <<: *exchange
  /v1/disclosures:
    post:
      operationId: disclosures
      summary: Read the log of disclosures
      description: Signed by an operator.
      tags: [ltca, pca, ra]
      x-request: vpki.v1.DisclosuresRequest
      x-reply: vpki.v1.DisclosureList
      <<: *exchange

  /v1/sign:
    servers: &socket [{url: "http://car", description: The Unix socket. The host's name is ignored.}]
    post:
      operationId: sign
      summary: Sign up to 15 KiB under the current pseudonym
      tags: [vehicle]
      parameters:
        - {name: psid, in: query, schema: {type: integer}, description: By default the pseudonym's first permission.}
        - {name: location, in: query, schema: {type: string, example: "48.137,11.575"}, description: "Latitude and longitude, in degrees."}
        - name: signer
          in: query
          schema: {type: string, enum: [auto, certificate, digest], default: auto}
          description: How the message names its signer. With auto, as ETSI TS 103 097 says.
      requestBody: &bytes
        content: {application/octet-stream: {schema: {type: string, format: binary, maxLength: 16384}}}
      responses:
        "200":
          description: An IEEE 1609.2 message, in COER.
          content: {application/octet-stream: {schema: {type: string, format: binary}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/verify:
    servers: *socket
    post:
      operationId: verify
      summary: Judge an IEEE 1609.2 message that has just been heard
      tags: [vehicle]
      requestBody: *bytes
      responses:
        "200":
          description: The verdict, whether or not the message is valid.
          content: {application/json: {schema: {$ref: "#/components/schemas/Verdict"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/report:
    servers: *socket
    post:
      operationId: reportHeard
      summary: Report a message to the RA, adding the certificate that was heard for its digest
      tags: [vehicle]
      parameters:
        - {name: note, in: query, schema: {type: string, maxLength: 1024}, description: What is wrong with the message.}
      requestBody: *bytes
      responses:
        "200":
          description: The RA has the report.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [valid]
                properties: {valid: {type: boolean, description: Whether the pseudonym was properly issued.}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/status:
    servers: *socket
    get:
      operationId: vehicleStatus
      summary: Ask what the vehicle holds, and whether it is on the air
      tags: [vehicle]
      responses:
        "200":
          description: What `vpki vehicle status --json` prints.
          content: {application/json: {schema: {$ref: "#/components/schemas/VehicleStatus"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/lists:
    servers: *socket
    get:
      operationId: vehicleShareLists
      summary: Get the pieces of the vehicle's CRLs, for another vehicle. A roadside unit serves this path too
      tags: [vehicle]
      responses:
        "200":
          description: Signed envelopes, each behind its length as a varint.
          content: {application/octet-stream: {}}
        default: {$ref: "#/components/responses/Problem"}
    post:
      operationId: vehicleTakeLists
      summary: Hand the vehicle another's pieces, 64 MiB at most
      tags: [vehicle]
      requestBody: {required: true, content: {"*/*": {}}}
      responses:
        "200":
          description: What became of them, and whether the vehicle's lists are still stale.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [kept, skipped]
                properties: {kept: {type: integer}, skipped: {type: integer}, stale: {type: string}}
        default: {$ref: "#/components/responses/Problem"}

components:
  parameters:
    Puzzle:
      name: Vpki-Puzzle
      in: header
      description: The solution of a challenge, after puzzle_required.
      schema: {type: string}
  requestBodies:
    Signed:
      required: true
      content: &envelope
        application/json: {schema: {$ref: "#/components/schemas/Signed"}}
        application/x-protobuf: {}
  responses:
    Signed:
      description: In the format that Accept names, else in the request's, else in JSON.
      content: *envelope
    Problem:
      description: A refusal, by RFC 9457.
      headers:
        Retry-After:
          description: Seconds after which the same request may succeed.
          schema: {type: integer}
      content:
        application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}
  schemas:
    Signed:
      type: object
      additionalProperties: false
      required: [type, signature]
      properties:
        type: {type: string, description: The payload's message name.}
        payload: {type: string, format: byte}
        signature: {type: string, format: byte, description: "ECDSA P-256: r, then s."}
        signer: {type: string, description: Domain and name. Absent for a vehicle.}
        generation: {type: integer, description: Which of an authority's keys signed.}
        nonce: {type: string, format: byte, description: "16 bytes in a request, echoed by its reply."}
        time: {type: string, pattern: "^-?[0-9]+$", description: A request's time in Unix seconds.}
        certificate: {type: string, format: byte, description: The LTC or pseudonym under which a vehicle signed.}
    Health:
      type: object
      additionalProperties: false
      properties:
        authority: {type: string}
        time: {type: string, pattern: "^[0-9]+$"}
        redis: {type: boolean, description: Absent if it does not answer.}
        spanner: {type: boolean, description: Absent if the database takes no commit.}
        directorySerial: {type: string, pattern: "^[0-9]+$"}
    Verdict:
      type: object
      additionalProperties: false
      required: [valid]
      properties:
        valid: {type: boolean}
        code: {type: string, description: "Unless valid: why, as one of a Problem's codes."}
        error: {type: string, description: "Unless valid: why, in words."}
        signer: {type: string, description: "The certificate's digest (HashedId8), in hex."}
        payload: {type: string, format: byte, nullable: true}
        psid: {type: integer}
        ssp: {type: string, description: "What the certificate permits within the PSID, in hex."}
        generated: {type: string, format: date-time}
        location:
          type: object
          description: From the message's header, in degrees.
          properties: {latitude: {type: number}, longitude: {type: number}}
        region: {type: string, enum: [anywhere, inside, outside, not_checked_no_location, not_checked_countries]}
        by_digest: {type: boolean}
        serial: {type: string, description: The pseudonym's. Absent for a signer of another PKI.}
        issuer: {type: string, description: "The PCA, or the digest of another PKI's CA."}
        until: {type: string, format: date-time, description: When the certificate ends.}
        stale: {type: string, description: "If present, why revocation was not checked, or only by an old list."}
    VehicleStatus:
      type: object
      additionalProperties: false
      required: [vehicle_id, domain, ltc_end, pseudonyms, pending, on_air]
      properties:
        vehicle_id: {type: string}
        domain: {type: string}
        ltc_end: {type: string, format: date-time}
        pseudonyms: {type: integer, description: How many are unexpired.}
        tickets_end: {type: string, format: date-time}
        pending: {type: boolean, description: A refill has been begun.}
        on_air: {type: boolean}
        on_air_until: {type: string, format: date-time}
        off_air:
          type: object
          properties: {reason: {type: string}, code: {type: string}, until: {type: string, format: date-time}}
        barred: {type: string, description: The code with which the LTCA has refused this unit any more tickets.}
        warning: {type: string}
        stale: {type: string, description: Which CRL is missing or out of date.}
    Problem:
      type: object
      additionalProperties: false
      required: [type, status, code, detail]
      properties:
        type: {type: string}
        status: {type: integer}
        detail: {type: string}
        server_time: {type: integer, description: With clock_skew.}
        taken_until: {type: integer, description: "With overlap: the end of the ticket that is in the way."}
        puzzle: {type: string, description: "With puzzle_required: the challenge."}
        until: {type: string, format: date-time, description: "With off_air: the earliest that the vehicle can sign again."}
        signed: {type: string, format: byte, description: "With a final refusal: the authority's signed vpki.v1.Refusal. Act on nothing else here."}
        code:
          type: string
          enum: [
            malformed, truncated, too_large, too_slow, unsupported_media, unknown_version, not_found,
            wrong_method, clock_skew, invalid_key, bad_signature, forbidden, invalid_vehicle_id, bad_voucher,
            voucher_key_mismatch, voucher_domain_mismatch, already_enrolled, unknown_vehicle,
            client_certificate_missing, client_certificate_mismatch, ltc_invalid, ltc_superseded,
            too_many_renewals, revoked, bad_interval, too_far_ahead, outlives_issuer, overlap, ticket_expired,
            ticket_forged, ticket_misbound, ticket_foreign, ticket_spent, batch_too_large, repeated_key,
            bad_proof, untrusted_domain, period_mismatch, unknown_signer, evicted, directory_forged,
            directory_stale, rolled_back, list_stale, unknown_pseudonym, unknown_ticket, expired, not_yet_valid,
            not_permitted, inconclusive, warrant_missing, warrant_expired, warrant_altered, warrant_undersigned,
            warrant_mismatch, unknown_digest, too_old, replayed, out_of_region,
            off_air, in_progress, rate_limited, puzzle_required, overloaded, unavailable]
