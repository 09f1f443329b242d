# Two ways to the same image: one static binary, and nothing else.
#
#   docker build -t churnlab .                      from source; needs only Docker
#   docker build -t churnlab --target prebuilt .    packs dist/bin/churnlab; pulls nothing
#
# The classic builder builds every stage above its target. So those that pull nothing come first,
# and none of them fails when dist/ is absent.

ARG RUST_IMAGE=rust:1-bookworm

FROM scratch AS base
USER 65532:65532
ENTRYPOINT ["/bin/churnlab"]

FROM scratch AS context
WORKDIR /context/dist
COPY . /context
LABEL churnlab.stage=context

FROM base AS prebuilt
COPY --from=context /context/dist/ /

FROM ${RUST_IMAGE} AS build
WORKDIR /source
COPY . .
# With --target, the flag leaves build scripts and macros alone, which cannot be static.
RUN RUSTFLAGS="-C target-feature=+crt-static" CARGO_PROFILE_RELEASE_STRIP=true \
    cargo install --locked --path . --root /built --target "$(rustc --print host-tuple)" \
    && rm -rf target

FROM base AS source
COPY --from=build /built/bin/churnlab /bin/churnlab
