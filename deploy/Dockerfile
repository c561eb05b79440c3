# From the top of the repository: docker build -f deploy/Dockerfile -t waybill .
FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /source
COPY go.mod go.sum ./
RUN go mod download
COPY cmd cmd
COPY pkg pkg
COPY schemas schemas
COPY topics topics
ARG TARGETOS
ARG TARGETARCH
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath -ldflags "-s -w" -o out/waybill ./cmd/waybill \
    && mkdir -p out/state/waybill out/empty

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /source/out/waybill /usr/local/bin/waybill
COPY --from=build --chown=65532:65532 /source/out/state /var/lib
COPY --from=build --chown=65532:65532 /source/out/empty /tmp
ENV PATH=/usr/local/bin WAYBILL_LISTEN=:8080 WAYBILL_DATA_DIR=/var/lib/waybill
USER 65532:65532
EXPOSE 8080
ENTRYPOINT ["/usr/local/bin/waybill"]
CMD ["serve"]
