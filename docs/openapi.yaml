openapi: 3.1.0
info:
  title: serverless-journal
  version: "1"
  summary: An ordered, durable, authenticated write-ahead log.
  description: >-
    Offsets are whole numbers that only grow, and can have gaps. A position is the first offset not yet covered.
    A query parameter that a route does not list is refused, and so is a condition such as If-Match. A method that
    a path does not list gets 405, with Allow. A request's body may have the Content-Encoding gzip, deflate or br, and its
    limits then count the decoded bytes. Under text/*, application/json, application/xml or application/javascript, a body must be
    uncompressed UTF-8, since the gateway alters anything else. It gets 400 if Content-Length or Content-Digest shows that it
    was altered, or if it holds U+FFFD and has neither. No string may hold half of a surrogate pair. Answers may gain members in later
    releases.
  license: { name: MIT, identifier: MIT }
servers:
  - url: https://{api}.execute-api.{region}.amazonaws.com
    description: A deployed stack.
    variables:
      api: { default: api-id }
      region: { default: us-east-1 }

paths:
  /v1/entries:
    post:
      operationId: commitEntry
      summary: Commit one entry
      security: [{ token: ["journal:write"] }]
      parameters:
        - { name: key, in: query, schema: { $ref: "#/components/schemas/Key" } }
        - {
            name: op,
            in: query,
            description: "`delete` needs `key`.",
            schema: { $ref: "#/components/schemas/Op" },
          }
        - $ref: "#/components/parameters/Stream"
        - $ref: "#/components/parameters/Expect"
        - $ref: "#/components/parameters/IdempotencyKey"
        - $ref: "#/components/parameters/Traceparent"
        - $ref: "#/components/parameters/JournalId"
      requestBody:
        description: >-
          The entry, up to 1 MiB, stored byte for byte with its content type, which is up to 255 printable ASCII characters.
        content:
          application/json:
            schema: { type: object, description: Any other JSON value will do too. }
          application/octet-stream:
            schema: { type: string, format: binary }
          "*/*":
            schema: { type: string, format: binary }
      responses:
        "201":
          description: The entry is durable.
          headers:
            Idempotent-Replayed: { $ref: "#/components/headers/IdempotentReplayed" }
          content:
            application/json:
              schema:
                type: object
                required: [offset]
                properties:
                  journal: { $ref: "#/components/schemas/JournalId" }
                  offset: { $ref: "#/components/schemas/Offset" }
                  version: { $ref: "#/components/schemas/Version" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "409": { $ref: "#/components/responses/Conflict" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "413": { $ref: "#/components/responses/TooLarge" }
        "415": { $ref: "#/components/responses/UnsupportedEncoding" }
        "422": { $ref: "#/components/responses/Unprocessable" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/CommitFailed" }
    get:
      operationId: readEntries
      summary: Read a page of the log, or of the records that pass some filters
      description: The filters combine. With `key`, `stream`, `subject` or `prefix`, a page has no markers.
      security: [{ token: ["journal:read"] }]
      parameters:
        - name: from
          in: query
          description: >-
            An offset, or a place. `checkpoint` is just after the latest completed checkpoint. The default is `earliest`,
            but with a filter it is 0, so that trimmed history is not left out in silence.
          schema:
            oneOf:
              - $ref: "#/components/schemas/Offset"
              - { type: string, enum: [earliest, checkpoint, latest] }
        - $ref: "#/components/parameters/Limit"
        - name: wait
          in: query
          description: Seconds to wait when there is no record yet.
          schema: { type: integer, minimum: 0, maximum: 20, default: 0 }
        - $ref: "#/components/parameters/Encoding"
        - name: key
          in: query
          description: Only this key's entries, deletes included.
          schema: { $ref: "#/components/schemas/Key" }
        - name: stream
          in: query
          description: Only this stream's entries, even those that the log has lost to a trim.
          schema: { $ref: "#/components/schemas/StreamName" }
        - name: subject
          in: query
          description: Only what this subject committed.
          schema: { type: string, minLength: 1, maxLength: 512 }
        - name: prefix
          in: query
          description: Only keys and streams that start with this.
          schema: { $ref: "#/components/schemas/Key" }
        - name: where
          in: query
          description: >-
            Only JSON entries that meet every condition. It is a JSON object of at most 2,048 bytes, from JSON Pointers to a value
            that must be equal, or to an object of the operators in, gt, gte, lt, lte and exists.
          schema:
            type: string
            maxLength: 2048
            pattern: "^\\s*\\{[\\s\\S]*\\}\\s*$"
            contentMediaType: application/json
            examples: ['{"/type": "refund", "/amount": {"gt": 1000}}']
        - name: since
          in: query
          description: Only records stamped at this time or later.
          schema: { $ref: "#/components/schemas/Time" }
        - name: until
          in: query
          description: Only records stamped earlier than this.
          schema: { $ref: "#/components/schemas/Time" }
        - $ref: "#/components/parameters/Before"
        - name: order
          in: query
          description: With `desc` the newest come first, down from `before` or the tail.
          schema: { type: string, enum: [asc, desc], default: asc }
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200":
          description: A page. With a filter, it can be empty and still move `next`.
          content:
            application/json:
              schema:
                type: object
                required: [entries, next, tail]
                properties:
                  journal: { $ref: "#/components/schemas/JournalId" }
                  entries:
                    type: array
                    items:
                      oneOf:
                        - $ref: "#/components/schemas/Entry"
                        - $ref: "#/components/schemas/Marker"
                  next:
                    description: >-
                      The `from` of the next page, or with `order=desc` its `before`. It is null only when `before`, `until`
                      or `order=desc` has ended the range.
                    oneOf:
                      - $ref: "#/components/schemas/Offset"
                      - type: "null"
                  tail: { $ref: "#/components/schemas/Offset" }
                  version: { $ref: "#/components/schemas/Version" }
            application/vnd.serverless-journal.page.v1:
              schema: { $ref: "#/components/schemas/PackedPage" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "410": { $ref: "#/components/responses/Trimmed" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "413": { $ref: "#/components/responses/TooLarge" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/state:
    get:
      operationId: getState
      summary: A key's newest entry, now or before an offset
      description: The answer is 404, with the `field` key, if the key has no entry or is deleted.
      security: [{ token: ["journal:read"] }]
      parameters:
        - { name: key, in: query, required: true, schema: { $ref: "#/components/schemas/Key" } }
        - $ref: "#/components/parameters/Before"
        - $ref: "#/components/parameters/Encoding"
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200":
          description: The entry.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Entry" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "410": { $ref: "#/components/responses/Trimmed" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "413": { $ref: "#/components/responses/TooLarge" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/streams:
    get:
      operationId: listStreams
      summary: One page of the streams, in the order in which they began
      description: A page can be empty and still move `next`.
      security: [{ token: ["journal:read"] }]
      parameters:
        - name: prefix
          in: query
          description: Only streams that start with this.
          schema: { $ref: "#/components/schemas/Key" }
        - name: from
          in: query
          description: Only streams that began at this offset or later.
          schema: { $ref: "#/components/schemas/Offset" }
        - { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 1000, default: 100 } }
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200":
          description: The page.
          content:
            application/json:
              schema:
                type: object
                required: [streams, next, journal]
                properties:
                  streams:
                    type: array
                    items:
                      type: object
                      required: [name, version]
                      properties:
                        name: { $ref: "#/components/schemas/Key" }
                        version: { type: integer, minimum: 1 }
                  next:
                    type: [integer, "null"]
                    description: The `from` of the next page, or null at the end.
                  journal: { $ref: "#/components/schemas/JournalId" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "410": { $ref: "#/components/responses/Trimmed" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "413": { $ref: "#/components/responses/TooLarge" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/batches:
    post:
      operationId: commitBatch
      summary: Commit entries together, all or nothing, at contiguous offsets
      security: [{ token: ["journal:write"] }]
      parameters:
        - name: keyFrom
          in: query
          description: For NDJSON, CSV and TSV, a JSON Pointer to each entry's key, which must be a string or a number.
          schema: { type: string, pattern: "^(/([^/~]|~[01])*){1,32}$", examples: [/id] }
        - name: delimiter
          in: query
          description: For CSV, the character between cells. By default it is found from the first lines. With a JSON or NDJSON body it is refused.
          schema: { type: string, enum: [",", ";", "|", "\t", comma, semicolon, pipe, tab] }
        - name: headerLine
          in: query
          description: For CSV and TSV, the line that names the columns. The lines above it are left out.
          schema: { type: integer, minimum: 1, maximum: 1000 }
        - $ref: "#/components/parameters/Stream"
        - $ref: "#/components/parameters/Expect"
        - $ref: "#/components/parameters/IdempotencyKey"
        - $ref: "#/components/parameters/Traceparent"
        - $ref: "#/components/parameters/JournalId"
      requestBody:
        required: true
        description: From 1 to 10,000 entries of up to 1 MiB each, and 4 MiB in all.
        content:
          application/x-ndjson:
            schema:
              { type: string, description: "One entry a line, byte for byte, or indented JSON objects." }
          text/csv:
            schema: { type: string, description: "A header, then one entry a row, as an object of strings." }
          text/tab-separated-values:
            schema: { type: string, description: "The same, with tabs between the cells." }
          application/csv:
            schema: { type: string, description: CSV or TSV that is compressed or not UTF-8. }
          application/json:
            schema:
              type: object
              required: [entries]
              additionalProperties: false
              properties:
                expect:
                  description: The version that each of these streams must have. With those of the entries, at most 25.
                  type: [object, "null"]
                  maxProperties: 25
                  propertyNames: { $ref: "#/components/schemas/StreamName" }
                  additionalProperties: { $ref: "#/components/schemas/Version" }
                entries:
                  type: array
                  minItems: 1
                  maxItems: 10000
                  items: { $ref: "#/components/schemas/NewEntry" }
      responses:
        "201":
          description: The entries are durable.
          headers:
            Idempotent-Replayed: { $ref: "#/components/headers/IdempotentReplayed" }
          content:
            application/json:
              schema:
                type: object
                required: [firstOffset, count]
                properties:
                  journal: { $ref: "#/components/schemas/JournalId" }
                  firstOffset: { $ref: "#/components/schemas/Offset" }
                  count: { type: integer, minimum: 1 }
                  versions:
                    description: The new version of each stream that was written.
                    type: object
                    additionalProperties: { $ref: "#/components/schemas/Version" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "409": { $ref: "#/components/responses/Conflict" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "413": { $ref: "#/components/responses/TooLarge" }
        "415": { $ref: "#/components/responses/UnsupportedEncoding" }
        "422": { $ref: "#/components/responses/Unprocessable" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/CommitFailed" }

  /v1/journal:
    get:
      operationId: getStatus
      summary: The log's range, its latest checkpoint, and how far each sink and subscription is
      security: [{ token: ["journal:read"] }]
      parameters:
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200":
          description: The status.
          content:
            application/json:
              schema:
                type: object
                required: [start, tail, checkpoint, sinks]
                properties:
                  journal: { $ref: "#/components/schemas/JournalId" }
                  start: { $ref: "#/components/schemas/Offset" }
                  tail: { $ref: "#/components/schemas/Offset" }
                  checkpoint:
                    oneOf:
                      - $ref: "#/components/schemas/CompletedCheckpoint"
                      - type: "null"
                  checkpointError:
                    description: The failure of the last checkpoint run. It is absent once a run works again.
                    type: object
                    required: [code]
                    properties:
                      code: { type: string }
                      offset: { $ref: "#/components/schemas/Offset" }
                      detail: { type: string, description: "The cause, for a token with `journal:admin`." }
                  sinks:
                    type: array
                    items: { $ref: "#/components/schemas/Sink" }
                  subscriptions:
                    description: Absent if the journal has no store for them.
                    type: array
                    items: { $ref: "#/components/schemas/SubscriptionProgress" }
                  subscriptionsError:
                    { type: string, description: A code for why that store cannot be asked. }
                  index: { $ref: "#/components/schemas/Sink" }
                  ledger:
                    type: object
                    required: [size, position]
                    properties:
                      size: { type: integer, description: How many records are sealed. }
                      position: { type: integer, description: The offset after the last of them. }
                      error: { type: string, description: A code for why the last run could not seal. }
                      errorOffset: { type: integer }
                      errorDetail:
                        { type: string, description: "The cause, for a token with `journal:admin`." }
                  archive:
                    description: The offsets from `start` up to `position` can be read, even below the log's start.
                    type: object
                    required: [start, position]
                    properties:
                      start: { $ref: "#/components/schemas/Offset" }
                      position: { $ref: "#/components/schemas/Offset" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/caller:
    get:
      operationId: getCaller
      summary: Who the token stands for, and what it allows
      description: A token that reads only a prefix may ask too.
      security: [{ token: ["journal:read"] }]
      parameters:
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200":
          description: The caller, as the authorizer sees it.
          content:
            application/json:
              schema:
                type: object
                required: [principal, scopes]
                properties:
                  principal: { $ref: "#/components/schemas/Principal" }
                  scopes: { type: array, items: { type: string } }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/checkpoints:
    post:
      operationId: createCheckpoint
      summary: Take a checkpoint
      security: [{ token: ["journal:admin"] }]
      parameters:
        - $ref: "#/components/parameters/JournalId"
      responses:
        "202":
          description: The marker is written, and its snapshot follows. With nothing new, this is the last marker.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Checkpoint" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }
    get:
      operationId: listCheckpoints
      summary: The completed checkpoints, newest first
      security: [{ token: ["journal:read"] }]
      parameters:
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200":
          description: The checkpoints.
          content:
            application/json:
              schema:
                type: object
                required: [checkpoints]
                properties:
                  checkpoints:
                    type: array
                    items: { $ref: "#/components/schemas/CompletedCheckpoint" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/checkpoints/latest:
    get:
      operationId: getLatestCheckpoint
      summary: The newest completed checkpoint
      security: [{ token: ["journal:read"] }]
      parameters:
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200": { $ref: "#/components/responses/Checkpoint" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/checkpoints/{offset}:
    get:
      operationId: getCheckpoint
      summary: One checkpoint, once its snapshot is whole
      security: [{ token: ["journal:read"] }]
      parameters:
        - $ref: "#/components/parameters/CheckpointOffset"
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200": { $ref: "#/components/responses/Checkpoint" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/checkpoints/{offset}/entries:
    get:
      operationId: readSnapshot
      summary: Read a page of a snapshot
      description: The newest entry for each key, and every entry with no key, in offset order.
      security: [{ token: ["journal:read"] }]
      parameters:
        - $ref: "#/components/parameters/CheckpointOffset"
        - name: from
          in: query
          schema:
            default: earliest
            oneOf:
              - $ref: "#/components/schemas/Offset"
              - { type: string, enum: [earliest] }
        - $ref: "#/components/parameters/Limit"
        - $ref: "#/components/parameters/Encoding"
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200":
          description: A page.
          content:
            application/json:
              schema:
                type: object
                required: [entries, next]
                properties:
                  journal: { $ref: "#/components/schemas/JournalId" }
                  entries:
                    type: array
                    items: { $ref: "#/components/schemas/Entry" }
                  next:
                    description: The `from` of the next page, or null on the last.
                    type: [integer, "null"]
            application/vnd.serverless-journal.page.v1:
              schema: { $ref: "#/components/schemas/PackedPage" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/ledger/checkpoint:
    get:
      operationId: getSignedHead
      summary: The ledger's newest signed head
      description: A token that reads only a prefix may ask too.
      security: [{ token: ["journal:read"] }]
      parameters:
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200":
          description: A C2SP tlog-checkpoint, signed with Ed25519.
          content:
            text/plain:
              schema: { type: string }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/ledger/tile/{path}:
    get:
      operationId: getTile
      summary: A tile of the ledger's tree
      security: [{ token: ["journal:read"] }]
      parameters:
        - name: path
          in: path
          required: true
          description: Such as `0/x001/234` or `entries/005.p/17`. Its slashes need no escape.
          schema: { type: string }
        - name: origin
          in: query
          description: The first line of the signed head. A private cache may then keep the tile for a year. Another ledger answers 404.
          schema: { type: string }
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200":
          description: Hashes, or a bundle of leaves, as in C2SP's tlog-tiles.
          content:
            application/octet-stream:
              schema: { type: string, format: binary }
        "304":
          description: The tile has an ETag that If-None-Match names.
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/ledger/key:
    get:
      operationId: getVerifierKey
      summary: The key that verifies the newest head
      description: A token that reads only a prefix may ask too.
      security: [{ token: ["journal:read"] }]
      parameters:
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200":
          description: One line, in the form of C2SP's signed-note.
          content:
            text/plain:
              schema: { type: string }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/ledger/proof:
    get:
      operationId: getProof
      summary: The proof that a record is sealed
      description: A token that reads only a prefix gets the proofs of its own entries, and 404 for any other offset.
      security: [{ token: ["journal:read"] }]
      parameters:
        - name: offset
          in: query
          required: true
          schema: { $ref: "#/components/schemas/Offset" }
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200":
          description: A C2SP tlog-proof. The answer is 404 until the offset is sealed.
          content:
            text/plain:
              schema: { type: string }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "410": { $ref: "#/components/responses/Trimmed" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/erasures:
    post:
      operationId: requestErasure
      summary: Destroy the values of entries, and keep their proofs
      security: [{ token: ["journal:erase"] }]
      parameters:
        - $ref: "#/components/parameters/IdempotencyKey"
        - $ref: "#/components/parameters/Traceparent"
        - $ref: "#/components/parameters/JournalId"
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/NewErasure" }
      responses:
        "202":
          description: The request is an entry of the log, at `offset`. `GET /v1/erasures/{offset}` shows its progress.
          headers:
            Idempotent-Replayed: { $ref: "#/components/headers/IdempotentReplayed" }
          content:
            application/json:
              schema:
                type: object
                required: [offset]
                properties:
                  offset: { $ref: "#/components/schemas/Offset" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "413": { $ref: "#/components/responses/TooLarge" }
        "415": { $ref: "#/components/responses/UnsupportedEncoding" }
        "422": { $ref: "#/components/responses/Unprocessable" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/CommitFailed" }
    get:
      operationId: listErasures
      summary: The requests to erase, newest first
      security: [{ token: ["journal:read"] }, { token: ["journal:erase"] }]
      parameters:
        - $ref: "#/components/parameters/Before"
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200":
          description: Up to 100 requests.
          content:
            application/json:
              schema:
                type: object
                required: [erasures, next, hidden, done]
                properties:
                  erasures: { type: array, items: { $ref: "#/components/schemas/Erasure" } }
                  next:
                    {
                      type: [integer, "null"],
                      description: "The `before` of the next page, or null at the end.",
                    }
                  hidden: { type: boolean, description: Whether each of the journal's requests is hidden. }
                  done: { type: boolean, description: Whether each of the journal's requests is done. }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/erasures/{offset}:
    get:
      operationId: getErasure
      summary: How far a request to erase has come
      security: [{ token: ["journal:read"] }, { token: ["journal:erase"] }]
      parameters:
        - name: offset
          in: path
          required: true
          description: The request's own offset.
          schema: { $ref: "#/components/schemas/Offset" }
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200":
          description: The request, and the state of each copy.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Erasure" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/subscriptions:
    get:
      operationId: listSubscriptions
      summary: The subscriptions that the token may see, by name
      security: [{ token: ["journal:subscribe"] }, { token: ["journal:admin"] }]
      parameters:
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200":
          description: The subscriptions.
          content:
            application/json:
              schema:
                type: object
                required: [subscriptions]
                properties:
                  subscriptions: { type: array, items: { $ref: "#/components/schemas/Subscription" } }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/subscriptions/{name}:
    put:
      operationId: putSubscription
      summary: Create a subscription, unless it exists
      description: >-
        With `to` it needs `journal:admin`, and without it `journal:subscribe`.
      security: [{ token: ["journal:subscribe"] }, { token: ["journal:admin"] }]
      parameters:
        - $ref: "#/components/parameters/SubscriptionName"
        - $ref: "#/components/parameters/JournalId"
      requestBody:
        content:
          application/json:
            schema: { $ref: "#/components/schemas/NewSubscription" }
      responses:
        "200":
          description: It exists with the same filters and target. It keeps its position, and takes any `maxAttempts` and `leaseSeconds`.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Subscription" }
        "201":
          description: It is new.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Subscription" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "409": { $ref: "#/components/responses/SubscriptionConflict" }
        "410": { $ref: "#/components/responses/Trimmed" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "413": { $ref: "#/components/responses/TooLarge" }
        "415": { $ref: "#/components/responses/UnsupportedEncoding" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }
    get:
      operationId: getSubscription
      summary: A subscription, and how far it has come
      security: [{ token: ["journal:subscribe"] }, { token: ["journal:admin"] }]
      parameters:
        - $ref: "#/components/parameters/SubscriptionName"
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200":
          description: The subscription.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Subscription" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }
    delete:
      operationId: deleteSubscription
      summary: Delete a subscription, with its position and its list of parked entries
      security: [{ token: ["journal:subscribe"] }, { token: ["journal:admin"] }]
      parameters:
        - $ref: "#/components/parameters/SubscriptionName"
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200":
          description: It is gone.
          content:
            application/json:
              schema:
                type: object
                required: [name]
                properties:
                  name: { type: string }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/subscriptions/{name}/receive:
    post:
      operationId: receive
      summary: Take a batch of entries, under a lease
      description: >-
        Handle the entries in order, and acknowledge the lease before it runs out. Otherwise they are delivered again.
      security: [{ token: ["journal:subscribe"] }]
      parameters:
        - $ref: "#/components/parameters/SubscriptionName"
        - $ref: "#/components/parameters/Encoding"
        - $ref: "#/components/parameters/JournalId"
      requestBody:
        content:
          application/json:
            schema: { $ref: "#/components/schemas/BatchRequest" }
      responses:
        "200":
          description: A batch, which can be empty.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Batch" }
            application/vnd.serverless-journal.page.v1:
              schema: { $ref: "#/components/schemas/PackedPage" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "409": { $ref: "#/components/responses/SubscriptionConflict" }
        "410": { $ref: "#/components/responses/Trimmed" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "413": { $ref: "#/components/responses/TooLarge" }
        "415": { $ref: "#/components/responses/UnsupportedEncoding" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/subscriptions/{name}/renew:
    post:
      operationId: renewLease
      summary: Keep a lease for longer
      security: [{ token: ["journal:subscribe"] }]
      parameters:
        - $ref: "#/components/parameters/SubscriptionName"
        - $ref: "#/components/parameters/JournalId"
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Renewal" }
      responses:
        "200":
          description: The lease is renewed.
          content:
            application/json:
              schema:
                type: object
                required: [lease, leaseMs]
                properties:
                  lease: { type: string }
                  leaseMs: { $ref: "#/components/schemas/LeaseMs" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "409": { $ref: "#/components/responses/SubscriptionConflict" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "413": { $ref: "#/components/responses/TooLarge" }
        "415": { $ref: "#/components/responses/UnsupportedEncoding" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/subscriptions/{name}/ack:
    post:
      operationId: acknowledge
      summary: End a lease, and say which of its entries were not handled
      security: [{ token: ["journal:subscribe"] }]
      parameters:
        - $ref: "#/components/parameters/SubscriptionName"
        - $ref: "#/components/parameters/JournalId"
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Acknowledgement" }
      responses:
        "200":
          description: The outcome is stored.
          content:
            application/json:
              schema:
                type: object
                required: [lease]
                properties:
                  lease: { type: string }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "409": { $ref: "#/components/responses/SubscriptionConflict" }
        "410": { $ref: "#/components/responses/Trimmed" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "413": { $ref: "#/components/responses/TooLarge" }
        "415": { $ref: "#/components/responses/UnsupportedEncoding" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/subscriptions/{name}/parked:
    get:
      operationId: listParked
      summary: The entries that have failed too often, by offset
      security: [{ token: ["journal:subscribe"] }, { token: ["journal:admin"] }]
      parameters:
        - $ref: "#/components/parameters/SubscriptionName"
        - { name: from, in: query, schema: { $ref: "#/components/schemas/Offset" } }
        - $ref: "#/components/parameters/Encoding"
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200":
          description: Up to 100 of them.
          content:
            application/json:
              schema:
                type: object
                required: [parked, next, journal]
                properties:
                  parked: { type: array, items: { $ref: "#/components/schemas/Parked" } }
                  next:
                    type: [integer, "null"]
                    description: The `from` of the next page, or null at the end.
                  journal: { $ref: "#/components/schemas/JournalId" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/subscriptions/{name}/retry:
    post:
      operationId: retryParked
      summary: Deliver parked entries again, with a new count of attempts
      security: [{ token: ["journal:subscribe"] }, { token: ["journal:admin"] }]
      parameters:
        - $ref: "#/components/parameters/SubscriptionName"
        - $ref: "#/components/parameters/JournalId"
      requestBody:
        content:
          application/json:
            schema: { $ref: "#/components/schemas/ParkedOffsets" }
      responses:
        "200":
          description: They are no longer parked.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Unparked" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "413": { $ref: "#/components/responses/TooLarge" }
        "415": { $ref: "#/components/responses/UnsupportedEncoding" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/subscriptions/{name}/discard:
    post:
      operationId: discardParked
      summary: Give up on parked entries, which stay in the log
      security: [{ token: ["journal:subscribe"] }, { token: ["journal:admin"] }]
      parameters:
        - $ref: "#/components/parameters/SubscriptionName"
        - $ref: "#/components/parameters/JournalId"
      requestBody:
        content:
          application/json:
            schema: { $ref: "#/components/schemas/ParkedOffsets" }
      responses:
        "200":
          description: They are no longer parked.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Unparked" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "413": { $ref: "#/components/responses/TooLarge" }
        "415": { $ref: "#/components/responses/UnsupportedEncoding" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/sinks/{name}:
    get:
      operationId: waitForSink
      summary: Whether a sink has reached an offset
      description: >-
        With `wait`, it answers when the sink has reached the offset, or is failing, or the time is over. A token for a prefix
        may ask, and gets neither `position` nor `errorOffset`.
      security: [{ token: ["journal:read"] }]
      parameters:
        - name: name
          in: path
          required: true
          description: A sink's name, or `journal.index` for the index.
          schema: { type: string }
        - name: offset
          in: query
          required: true
          description: An entry's offset.
          schema: { $ref: "#/components/schemas/Offset" }
        - name: wait
          in: query
          description: The most seconds to wait.
          schema: { type: integer, minimum: 0, maximum: 20, default: 0 }
        - $ref: "#/components/parameters/JournalId"
      responses:
        "200":
          description: The sink as it was last seen.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/SinkProgress" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /v1/replays:
    post:
      operationId: startReplay
      summary: Bring a sink up to date, rebuild it, or have it skip an entry
      security: [{ token: ["journal:admin"] }]
      parameters:
        - $ref: "#/components/parameters/JournalId"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              $ref: "#/components/schemas/NewReplay"
      responses:
        "202":
          description: The work has started. `GET /v1/journal` shows its progress.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Replay" }
        "400": { $ref: "#/components/responses/BadRequest" }
        "401": { $ref: "#/components/responses/Unauthorized" }
        "403": { $ref: "#/components/responses/Forbidden" }
        "404": { $ref: "#/components/responses/NotFound" }
        "412": { $ref: "#/components/responses/JournalChanged" }
        "413": { $ref: "#/components/responses/TooLarge" }
        "415": { $ref: "#/components/responses/UnsupportedEncoding" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /.well-known/oauth-protected-resource:
    get:
      operationId: getResourceMetadata
      summary: Where to get a token (RFC 9728)
      security: []
      responses:
        "200":
          description: The metadata.
          content:
            application/json:
              schema:
                type: object
                required: [resource]
                properties:
                  resource: { type: string }
                  authorization_servers: { type: array, items: { type: string } }
                  scopes_supported: { type: array, items: { type: string } }
                  bearer_methods_supported: { type: array, items: { type: string } }
                  tls_client_certificate_bound_access_tokens: { type: boolean }
        "400": { $ref: "#/components/responses/BadRequest" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /console:
    get:
      operationId: getConsole
      summary: The web console, which is static and holds no data
      security: []
      responses:
        "200":
          description: The page.
          content:
            text/html:
              schema: { type: string }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

  /console/{file}:
    get:
      operationId: getConsoleFile
      summary: The console's script, style sheet or icon
      security: []
      parameters:
        - { name: file, in: path, required: true, schema: { type: string } }
      responses:
        "200":
          description: The file.
          content:
            text/javascript:
              schema: { type: string }
            text/css:
              schema: { type: string }
            image/svg+xml:
              schema: { type: string }
        "404": { $ref: "#/components/responses/NotFound" }
        "429": { $ref: "#/components/responses/Throttled" }
        5XX: { $ref: "#/components/responses/Failed" }

components:
  securitySchemes:
    token:
      type: http
      scheme: bearer
      bearerFormat: at+jwt
      description: >-
        An OAuth 2.0 access token of a trusted issuer, with the scope that the route lists. On the routes for entries, batches and
        state, `journal:read:<prefix>` or `journal:write:<prefix>` will do if every key and stream in the request starts with the prefix.
        `journal:subscribe:<prefix>` will do for the subscriptions whose names start with the prefix. Their routes also need the right to
        read all that the filters match, and only `journal:admin` changes a subscription that has `to`.

  parameters:
    Stream:
      name: stream
      in: query
      description: Appends to this stream. It is refused with a key, and for a batch in application/json.
      schema: { $ref: "#/components/schemas/StreamName" }
    Expect:
      name: expect
      in: query
      description: The version that `stream` must have, or else nothing is written.
      schema: { $ref: "#/components/schemas/Version" }
    IdempotencyKey:
      name: Idempotency-Key
      in: header
      description: >-
        Scoped to the caller. A repeat writes nothing, and gets the first answer again. It is printable ASCII, bare or as
        one quoted string.
      schema:
        type: string
        minLength: 1
        maxLength: 255
        pattern: '^([!#-~]([\t -~]*[!-~])?|"([\t !#-\[\]-~]|\\["\\])+")$'
    JournalId:
      name: Journal-Id
      in: header
      description: The `journal` of an earlier answer. If the log is another one by now, the answer is 412, and nothing is written.
      schema: { $ref: "#/components/schemas/JournalId" }
    Traceparent:
      name: traceparent
      in: header
      description: W3C Trace Context. It is stored with the entries and reaches the sinks. A malformed one is ignored.
      schema: { type: string }
    Limit:
      name: limit
      in: query
      description: The most records in the page. A page also ends at about 6 MB.
      schema: { type: integer, minimum: 1, maximum: 10000, default: 1000 }
    Before:
      name: before
      in: query
      description: Only offsets below this one.
      schema: { $ref: "#/components/schemas/Offset" }
    Encoding:
      name: encoding
      in: query
      description: Gives each value as its exact bytes.
      schema: { type: string, enum: [base64] }
    CheckpointOffset:
      name: offset
      in: path
      required: true
      description: The offset of the checkpoint's marker.
      schema: { $ref: "#/components/schemas/Offset" }
    SubscriptionName:
      name: name
      in: path
      required: true
      description: The subscription's name, with `~` in place of each `/`.
      schema: { type: string, pattern: "^[A-Za-z0-9][A-Za-z0-9_.:@~-]{0,127}$" }

  headers:
    IdempotentReplayed:
      description: Present when an earlier request with this Idempotency-Key did the writing.
      schema: { type: string, const: "true" }

  responses:
    Checkpoint:
      description: The checkpoint.
      content:
        application/json:
          schema: { $ref: "#/components/schemas/CompletedCheckpoint" }
    BadRequest:
      description: "`invalid_input`, with the `field` or `line` at fault. Nothing was written."
      content:
        application/problem+json: { schema: { $ref: "#/components/schemas/Problem" } }
    Unauthorized:
      description: No valid token. On AWS with no edge, the gateway answers with its own body, and with no WWW-Authenticate.
      content:
        application/json: { schema: { $ref: "#/components/schemas/AnyError" } }
        application/problem+json: { schema: { $ref: "#/components/schemas/Problem" } }
    Forbidden:
      description: "`insufficient_scope`, with the `scope` needed, or `access_denied` when the broker refuses the caller."
      content:
        application/json: { schema: { $ref: "#/components/schemas/AnyError" } }
        application/problem+json: { schema: { $ref: "#/components/schemas/Problem" } }
    NotFound:
      description: "`not_found`."
      content:
        application/problem+json: { schema: { $ref: "#/components/schemas/Problem" } }
    Conflict:
      description: "`version_conflict`, with each of the `conflicts`. Nothing was written."
      content:
        application/problem+json: { schema: { $ref: "#/components/schemas/Problem" } }
    SubscriptionConflict:
      description: >-
        `subscription_conflict`: it exists with other filters or another target, or it pushes and so takes no workers.
        `lease_lost`: the lease has run out, or was acknowledged before.
      content:
        application/problem+json: { schema: { $ref: "#/components/schemas/Problem" } }
    Trimmed:
      description: "`offset_trimmed`. The log now begins at `start`."
      content:
        application/problem+json: { schema: { $ref: "#/components/schemas/Problem" } }
    JournalChanged:
      description: "`journal_changed`, with the present `journal`, which is not the one in Journal-Id. Nothing was written."
      content:
        application/problem+json: { schema: { $ref: "#/components/schemas/Problem" } }
    TooLarge:
      description: "`too_large`. Nothing was written. Above Lambda's 6 MB, the gateway answers with its own body."
      content:
        application/json: { schema: { $ref: "#/components/schemas/AnyError" } }
        application/problem+json: { schema: { $ref: "#/components/schemas/Problem" } }
    UnsupportedEncoding:
      description: "`unsupported_encoding`: Accept-Encoding lists the codings that will do. Nothing was written."
      content:
        application/problem+json: { schema: { $ref: "#/components/schemas/Problem" } }
    Unprocessable:
      description: >-
        `idempotency_key_reused`: the key came before, with another request. `schema_violation`: an entry breaks the
        schema of its prefix. Nothing was written.
      content:
        application/problem+json: { schema: { $ref: "#/components/schemas/Problem" } }
    Throttled:
      description: >-
        Over the stack's rate limit, or `overloaded` from `journal serve`. This request wrote nothing. Send it again.
      content:
        application/json: { schema: { $ref: "#/components/schemas/GatewayError" } }
        application/problem+json: { schema: { $ref: "#/components/schemas/Problem" } }
    Failed:
      description: "503 `unavailable` is worth a retry. A 500 needs an operator."
      content:
        application/json: { schema: { $ref: "#/components/schemas/AnyError" } }
        application/problem+json: { schema: { $ref: "#/components/schemas/Problem" } }
    CommitFailed:
      description: >-
        With the code `unavailable` (503), nothing was written. With `outcome_unknown` (504), or with the gateway's
        own body whatever its status, the commit may be written: retry with the same Idempotency-Key.
      content:
        application/json: { schema: { $ref: "#/components/schemas/AnyError" } }
        application/problem+json: { schema: { $ref: "#/components/schemas/Problem" } }

  schemas:
    Principal:
      type: object
      description: Whom a token stands for. An entry has none where another program wrote to the topic.
      required: [issuer, subject]
      properties:
        issuer: { type: string }
        subject: { type: string }
        clientId: { type: string }
        actor: { type: string, description: "Who acted for the subject, with a token that was exchanged." }
    PackedPage:
      description: A large page, only if `Accept` names this type and `encoding` is `base64`. See docs/internals/formats.md.
      type: string
      format: binary
    Offset: { type: integer, format: int64, minimum: 0, maximum: 9007199254740991 }
    JournalId:
      type: string
      description: The log's id. A restore changes it, and can give offsets and versions that you have seen to other entries.
    Timestamp: { type: integer, format: int64, description: Milliseconds since the epoch. }
    Time:
      description: >-
        RFC 3339, or milliseconds since the epoch. A number that is plainly seconds, a date or microseconds is refused.
      oneOf:
        - type: integer
          format: int64
          minimum: -9007199254740991
          maximum: 9007199254740991
          not:
            anyOf:
              - { minimum: 2, maximum: 299999999999 }
              - { minimum: 10000000000000, maximum: 99999999999999 }
              - { minimum: 1000000000000000, maximum: 7999999999999999 }
              - { maximum: -2, minimum: -299999999999 }
              - { maximum: -10000000000000, minimum: -99999999999999 }
              - { maximum: -1000000000000000, minimum: -7999999999999999 }
        - { type: string, pattern: '^\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d(\.\d+)?([Zz]|[-+]\d\d:\d\d)$' }
    Key:
      type: string
      minLength: 1
      maxLength: 512
      description: Up to 512 bytes of UTF-8, which can be fewer characters. The entry supersedes earlier entries with this key.
    StreamName: { type: string, minLength: 1, maxLength: 512, description: Up to 512 bytes of UTF-8. }
    Version:
      type: integer
      format: int64
      minimum: 0
      maximum: 9007199254740991
      description: How many entries a stream has, which is also the number of its last.
    Op:
      type: string
      enum: [put, delete]
      description: "`delete` removes the key."
    NewEntry:
      type: object
      description: >-
        Has exactly one of `json`, `text` and `base64`, for a value of up to 1 MiB. A delete needs none, but needs a key.
        Any member but `json` may be null in place of absent.
      additionalProperties: false
      properties:
        key: { oneOf: [{ $ref: "#/components/schemas/Key" }, { type: "null" }] }
        stream: { oneOf: [{ $ref: "#/components/schemas/StreamName" }, { type: "null" }] }
        op: { oneOf: [{ $ref: "#/components/schemas/Op" }, { type: "null" }] }
        contentType: { type: [string, "null"], minLength: 1, maxLength: 255, pattern: '^[\t -~]+$' }
        json: {}
        text: { type: [string, "null"], maxLength: 1048576 }
        base64:
          type: [string, "null"]
          description: Either alphabet, with or without padding. Line breaks are passed over.
          contentEncoding: base64
          pattern: "^([A-Za-z0-9+/_-]{4}[\\r\\n]*)*([A-Za-z0-9+/_-][AQgw](==)?|[A-Za-z0-9+/_-]{2}[AEIMQUYcgkosw048]=?)?[\\r\\n]*$"
      allOf:
        - oneOf:
            - { required: [json], properties: { text: { type: "null" }, base64: { type: "null" } } }
            - {
                required: [text],
                properties: { json: { not: {} }, text: { type: string }, base64: { type: "null" } },
              }
            - {
                required: [base64],
                properties: { json: { not: {} }, text: { type: "null" }, base64: { type: string } },
              }
            - required: [op]
              properties:
                { op: { const: delete }, json: { not: {} }, text: { type: "null" }, base64: { type: "null" } }
        - anyOf:
            - properties: { op: { enum: [put, null] } }
            - { required: [key], properties: { key: { type: string } } }
        - anyOf:
            - properties: { key: { type: "null" } }
            - properties: { stream: { type: "null" } }
    Entry:
      type: object
      required: [type, offset, timestamp]
      # Inside `allOf`, since generators take a bare `oneOf` for a union, and drop the properties.
      allOf:
        - oneOf:
            - required: [json]
            - required: [text]
            - required: [base64]
            - { required: [erased], not: { required: [base64] } }
      properties:
        type: { const: entry }
        offset: { $ref: "#/components/schemas/Offset" }
        timestamp: { $ref: "#/components/schemas/Timestamp" }
        key: { type: string }
        stream: { type: string }
        version: { $ref: "#/components/schemas/Version" }
        op:
          type: string
          enum: [put, delete, erase]
          description: "`delete` removes the key. `erase` marks a request to erase, whose value is a NewErasure."
        contentType: { type: string }
        principal: { $ref: "#/components/schemas/Principal" }
        json: { description: "The value as it was written, so a number may exceed a double." }
        text: { type: string }
        base64: { type: string, contentEncoding: base64 }
        erased: { $ref: "#/components/schemas/Erased" }
    Erased:
      type: object
      description: Present if the value has been erased. The entry then has none, but with `encoding=base64` an empty `base64`.
      required: [by, valueHash]
      properties:
        by: { $ref: "#/components/schemas/Offset", description: The request that erased it. }
        valueHash:
          { type: string, pattern: "^[0-9a-f]{64}$", description: The SHA-256 that the ledger sealed. }
    NewErasure:
      type: object
      required: [offsets, reason]
      additionalProperties: false
      properties:
        offsets:
          description: Up to 100,000 offsets below the tail, as in `7,90-120` or as a list. As text they must fit in 1 MiB.
          oneOf:
            - {
                type: string,
                pattern: '^\s*\d{1,15}\s*(-\s*\d{1,15}\s*)?(,\s*\d{1,15}\s*(-\s*\d{1,15}\s*)?)*$',
              }
            - { type: array, minItems: 1, items: { $ref: "#/components/schemas/Offset" } }
        reason:
          type: string
          maxLength: 256
          pattern: '\S'
          description: Up to 256 UTF-16 code units. It stays in the log for good, so it must hold nothing personal.
    Erasure:
      type: object
      required: [offset, timestamp, reason, count, hidden, done, copies]
      properties:
        offset: { $ref: "#/components/schemas/Offset" }
        timestamp: { $ref: "#/components/schemas/Timestamp" }
        principal: { $ref: "#/components/schemas/Principal" }
        reason: { type: string }
        count: { type: integer, description: How many offsets the request names. Its own entry lists them. }
        hidden: { type: boolean, description: No route serves those values any more. }
        done: { type: boolean, description: "No copy is `pending`." }
        copies: { type: array, items: { $ref: "#/components/schemas/ErasureCopy" } }
    ErasureCopy:
      type: object
      required: [name, state]
      properties:
        name: { type: string }
        state:
          {
            type: string,
            enum: [pending, erased, kept],
            description: "`kept` means that the journal cannot remove it.",
          }
        detail:
          type: string
          description: "Why it is kept, and the way out. Why it is pending, for a token with `journal:erase` or `journal:admin`."
    Checkpoint:
      type: object
      description: Covers exactly what is before `offset`.
      required: [offset, lastEntryOffset, nextEntryOffset]
      properties:
        offset: { $ref: "#/components/schemas/Offset" }
        lastEntryOffset: { type: integer, format: int64, minimum: -1 }
        nextEntryOffset: { $ref: "#/components/schemas/Offset" }
    CompletedCheckpoint:
      allOf:
        - $ref: "#/components/schemas/Checkpoint"
        - required: [timestamp]
          properties:
            timestamp: { $ref: "#/components/schemas/Timestamp" }
    Marker:
      allOf:
        - $ref: "#/components/schemas/CompletedCheckpoint"
        - required: [type]
          properties:
            type: { const: checkpoint }
            fence:
              type: boolean
              description: Present, and true, if it stopped an unfinished commit to a stream. It has no snapshot.
    Sink:
      type: object
      required: [name, position, lag]
      properties:
        name: { type: string }
        position: { type: [integer, "null"], description: Null when it is not known. }
        lag: { type: [integer, "null"] }
        rebuilding: { type: boolean }
        skipped:
          description: The offsets of the entries that it is not given, if there are any.
          type: array
          items: { type: integer }
        error:
          {
            type: string,
            description: "A code for why the sink cannot be asked, or why its last run failed. The index can have `repeated_version`.",
          }
        errorOffset: { type: integer, description: The offset of the record at which the sink is stuck. }
        errorDetail: { type: string, description: "The cause, for a token with `journal:admin`." }
        secondary:
          description: Only for the index. Its index of prefixes, and one for each indexed field.
          type: array
          items:
            type: object
            required: [name, position, lag]
            properties:
              name: { type: string }
              position: { type: [integer, "null"], description: Null until it has begun. }
              lag: { type: [integer, "null"] }
    NewSubscription:
      type: object
      additionalProperties: false
      properties:
        filters: { $ref: "#/components/schemas/SubscriptionFilters" }
        from:
          description: Where a new subscription begins, by default `earliest`. An offset must not be beyond the tail.
          oneOf:
            - $ref: "#/components/schemas/Offset"
            - { type: string, enum: [earliest, latest] }
        # These have no `default`, which a generated client would send, and so undo what an operator has set.
        maxAttempts:
          type: integer
          minimum: 1
          maximum: 100
          description: How often an entry may fail before it is parked. A new subscription has 10.
        leaseSeconds:
          type: integer
          minimum: 1
          maximum: 3600
          description: How long a silent worker keeps its entries. A new subscription has 30.
        to:
          { type: string, description: "A name in JOURNAL_TARGETS, to which the journal pushes the entries." }
    SubscriptionFilters:
      type: object
      description: As for `GET /v1/entries`. They cannot be changed later.
      additionalProperties: false
      not: { required: [key, stream] }
      properties:
        key: { $ref: "#/components/schemas/Key" }
        stream: { $ref: "#/components/schemas/StreamName" }
        subject: { type: string, minLength: 1, maxLength: 512 }
        prefix: { $ref: "#/components/schemas/Key" }
        where:
          description: An object, or its JSON text. An answer has the text, so that no number is rounded.
          oneOf:
            - type: object
            - { type: string, maxLength: 2048, pattern: '^\s*\{[\s\S]*\}\s*$' }
        since: { $ref: "#/components/schemas/Time" }
    SubscriptionProgress:
      type: object
      required: [name, position, lag, parked, failing, leases]
      properties:
        name: { type: string }
        to: { type: string, description: The target to which it pushes. }
        position:
          {
            type: integer,
            format: int64,
            description: Every matching entry below this offset is handled or parked.,
          }
        lag:
          {
            type: integer,
            description: "The offsets from `position` to the tail, whether they match or not.",
          }
        parked: { type: integer }
        failing: { type: integer, description: "Entries that have failed, and will be tried again." }
        leases: { type: integer, description: The batches that workers hold now. }
        error:
          type: string
          description: "What stops it: `journal_mismatch`, `offset_trimmed`, `target_unavailable` or `too_many_parked`."
        errorDetail:
          { type: string, description: "The cause. In the status, it is for a token with `journal:admin`." }
    Subscription:
      allOf:
        - $ref: "#/components/schemas/SubscriptionProgress"
        - required: [filters, from, maxAttempts, leaseSeconds]
          properties:
            filters: { $ref: "#/components/schemas/SubscriptionFilters" }
            from: { $ref: "#/components/schemas/Offset" }
            maxAttempts: { type: integer }
            leaseSeconds: { type: integer }
    BatchRequest:
      type: object
      additionalProperties: false
      dependentSchemas:
        cancel: { maxProperties: 1, properties: { cancel: { const: true } } }
      properties:
        limit: { type: integer, minimum: 1, maximum: 1000, description: 100 by default. }
        wait: { type: integer, minimum: 0, maximum: 20, description: Seconds to wait; 0 by default. }
        cancel:
          type: boolean
          description: Only `true`, and alone. It takes nothing, and ends every wait under way on this subscription.
    Batch:
      type: object
      required: [entries, lease, leaseMs, journal]
      properties:
        entries: { type: array, items: { $ref: "#/components/schemas/Entry" } }
        lease: { type: [string, "null"], description: Null when there are no entries. }
        leaseMs: { $ref: "#/components/schemas/LeaseMs" }
        journal: { $ref: "#/components/schemas/JournalId" }
    LeaseMs: { type: integer, description: "How long the lease lasts, counted from the request's arrival." }
    Renewal:
      type: object
      required: [lease]
      additionalProperties: false
      properties:
        lease: { type: string, minLength: 1 }
    Acknowledgement:
      type: object
      description: >-
        Every other entry of the lease counts as handled, unless it follows one of these in its key or stream. Then it is
        delivered again.
      required: [lease]
      additionalProperties: false
      properties:
        lease: { type: string, minLength: 1 }
        failed: { type: array, maxItems: 1000, items: { $ref: "#/components/schemas/FailedEntry" } }
        unhandled:
          description: Given back, with no attempt counted.
          type: array
          maxItems: 1000
          items: { $ref: "#/components/schemas/Offset" }
    FailedEntry:
      type: object
      required: [offset]
      additionalProperties: false
      properties:
        offset: { $ref: "#/components/schemas/Offset" }
        reason: { type: string, description: The first 256 bytes are kept. }
    Parked:
      type: object
      required: [offset, reason, attempts, parkedAt, entry]
      properties:
        offset: { $ref: "#/components/schemas/Offset" }
        reason:
          { type: string, description: "Why its last attempt failed, in a worker's or a target's words." }
        attempts: { type: integer }
        parkedAt: { $ref: "#/components/schemas/Timestamp" }
        entry:
          description: Null if the journal can no longer serve it.
          oneOf:
            - $ref: "#/components/schemas/Entry"
            - type: "null"
    ParkedOffsets:
      type: object
      additionalProperties: false
      properties:
        offsets:
          description: By default, all that are parked. One that is not parked is passed over.
          type: array
          maxItems: 1000
          items: { $ref: "#/components/schemas/Offset" }
    Unparked:
      type: object
      required: [count]
      properties:
        count: { type: integer, description: How many entries have left the parked ones. }
    SinkProgress:
      type: object
      required: [journal, name, reached]
      properties:
        journal: { type: string, description: The log's id. }
        name: { type: string }
        reached: { type: boolean, description: The sink is past the offset and is not being rebuilt. }
        position: { type: [integer, "null"], description: Null when it is not known. }
        rebuilding: { type: boolean }
        error:
          {
            type: string,
            description: "A code for why the sink cannot be asked, or why its last run failed.",
          }
        errorOffset: { type: integer, description: The offset of the record at which the sink is stuck. }
        errorDetail: { type: string, description: "The cause, for a token with `journal:admin`." }
    Replay:
      type: object
      required: [sink]
      properties:
        sink: { type: string, minLength: 1, description: "A sink's name, or `journal.index` for the index." }
        rebuild: { type: boolean, default: false }
        adopt:
          type: boolean
          default: false
          description: With `rebuild`, discards what the sink holds of another journal.
        skip:
          description: The offsets of entries that this sink is not to get, now or in any rebuild. Not for the index.
          type: array
          maxItems: 100
          items: { $ref: "#/components/schemas/Offset" }
        unskip:
          description: Takes that back. A sink that is already past such an entry gets it in its next rebuild.
          type: array
          maxItems: 100
          items: { $ref: "#/components/schemas/Offset" }
    NewReplay:
      allOf:
        - $ref: "#/components/schemas/Replay"
        - propertyNames: { enum: [sink, rebuild, adopt, skip, unskip] }
        - anyOf:
            - properties: { adopt: { const: false } }
            - { required: [rebuild], properties: { rebuild: { const: true } } }
    Problem:
      type: object
      description: RFC 9457. Act on `code`; `detail` is for people, and may change.
      required: [type, title, status, code]
      properties:
        type: { type: string }
        title: { type: string }
        status: { type: integer }
        detail: { type: string }
        code:
          type: string
          enum:
            - invalid_input
            - unauthorized
            - insufficient_scope
            - access_denied
            - not_found
            - method_not_allowed
            - version_conflict
            - lease_lost
            - subscription_conflict
            - journal_changed
            - offset_trimmed
            - too_large
            - unsupported_encoding
            - idempotency_key_reused
            - schema_violation
            - overloaded
            - invalid_version
            - journal_mismatch
            - corrupt_data
            - internal
            - unavailable
            - outcome_unknown
        requestId: { type: string, description: Finds the request in the logs. }
        field: { type: string }
        line: { type: integer }
        limit: { type: integer, description: The limit that the input is over. }
        scope: { type: string }
        journal: { $ref: "#/components/schemas/JournalId" }
        setting: { type: string, description: What the deployment lacks. }
        rebuilding: { type: boolean, description: "Present, and true, while the index is being built." }
        violations:
          type: array
          maxItems: 100
          items:
            type: object
            required: [entry, pointer, message]
            properties:
              entry: { type: integer, description: The entry's index in the commit. }
              line: { type: integer, description: "Its line, in a batch of NDJSON or CSV." }
              pointer: { type: string, description: A JSON Pointer into its value. }
              message: { type: string }
        conflicts:
          type: array
          items:
            type: object
            required: [stream, expected, actual]
            properties:
              stream: { type: string }
              expected: { $ref: "#/components/schemas/Version" }
              actual: { $ref: "#/components/schemas/Version" }
        start: { $ref: "#/components/schemas/Offset" }
        checkpoint:
          { $ref: "#/components/schemas/Offset", description: The snapshot that holds what was trimmed. }
    AnyError:
      description: Generators read only an answer's first media type, so that one allows for both bodies.
      oneOf:
        - $ref: "#/components/schemas/Problem"
        - $ref: "#/components/schemas/GatewayError"
    GatewayError:
      type: object
      description: API Gateway's own answer, which an HTTP API cannot change.
      required: [message]
      properties:
        message: { type: [string, "null"] }
