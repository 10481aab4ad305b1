# From the repository's root: docker build -f deploy/Dockerfile -t fairlease .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /out/fairlease ./cmd/fairlease && mkdir /out/data

# This base has CA roots and time zones, and no shell.
FROM gcr.io/distroless/static-debian12:nonroot
COPY --from=build /out/fairlease /usr/local/bin/fairlease
COPY --from=build --chown=65532:65532 /out/data /data
ENV FAIRLEASE_LISTEN=:8080 FAIRLEASE_DATA_DIR=/data
VOLUME /data
EXPOSE 8080
ENTRYPOINT ["/usr/local/bin/fairlease"]
CMD ["serve"]
