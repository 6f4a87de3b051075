# Build from the repository's root:
#
#   docker build --no-cache -f deploy/Dockerfile -t kampa .
#
# or, with a binary that was built outside:
#
#   make rootfs && docker build -f deploy/Dockerfile --build-arg ROOTFS=prebuilt -t kampa .
ARG ROOTFS=build

FROM rust:1.95-bookworm AS build
# The image's C library, OpenSSL and CAs are copied from this stage. A Rust release's image is not rebuilt once the next
# release is out, so Debian's later fixes have to be installed here.
RUN apt-get update && apt-get upgrade --yes
WORKDIR /src
COPY . .
RUN make rootfs

FROM scratch AS prebuilt
COPY dist/rootfs /src/dist/rootfs

FROM ${ROOTFS} AS rootfs

# The image has the binary, the C library, OpenSSL and the public CAs, with their versions and licences. It has no shell.
FROM scratch
COPY --from=rootfs /src/dist/rootfs /
ENV SSL_CERT_FILE=/etc/ssl/certs/ca-certificates.crt
USER 65532:65532
EXPOSE 8080
ENTRYPOINT ["/kampa"]
