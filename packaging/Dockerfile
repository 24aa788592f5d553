# Build from the repository's root: docker build -f packaging/Dockerfile -t edgelinkd .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w" -o /edgelinkd ./cmd/edgelinkd && mkdir /state

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /edgelinkd /edgelinkd
COPY --from=build --chown=65532:65532 /state /var/lib/edgelinkd
# The demo and the estimate need a temporary folder.
COPY --from=build --chown=65532:65532 /state /tmp
USER 65532:65532
ENV STATE_DIRECTORY=/var/lib/edgelinkd
VOLUME /var/lib/edgelinkd
EXPOSE 4446/udp
ENTRYPOINT ["/edgelinkd"]
CMD ["run", "--config", "/etc/edgelinkd/edgelinkd.yaml"]
