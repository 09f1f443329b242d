# Two ways to the same image: one static binary, and by default nothing else.
#
#   docker build -t churnlab .                      from source; needs only Docker
#   docker build -t churnlab --target prebuilt .    packs dist/bin/churnlab; pulls nothing
#
# With --build-arg BASE_IMAGE=NAME the binary is added to that image, which may hold a cache server.
#
# The classic builder builds every stage above its target. So those that pull nothing come first,
# and none of them fails when dist/ is absent.

ARG RUST_IMAGE=rust:1-bookworm
ARG BASE_IMAGE=scratch

FROM ${BASE_IMAGE} AS base
USER 65532:65532
ENTRYPOINT ["/bin/churnlab"]

FROM scratch AS files
WORKDIR /files/dist/bin
# The classic builder fails after a COPY that adds nothing, so these two are never empty.
WORKDIR /files/dist/lib/churnlab
WORKDIR /files/dist/lib64/churnlab
COPY . /files
LABEL churnlab.stage=files

# One by one, since each may be a link in the base. A static binary has no libraries.
FROM base AS prebuilt
COPY --from=files /files/dist/lib/ /lib/
COPY --from=files /files/dist/lib64/ /lib64/
COPY --from=files /files/dist/bin/ /bin/

FROM ${RUST_IMAGE} AS build
WORKDIR /source
COPY . .
# With --target, the flag leaves build scripts and macros alone, which cannot be static.
RUN RUSTFLAGS="-C target-feature=+crt-static" CARGO_PROFILE_RELEASE_STRIP=true \
    cargo install --locked --path . --root /built --target "$(rustc --print host-tuple)" \
    && rm -rf target

FROM base AS source
COPY --from=build /built/bin/churnlab /bin/churnlab
