# From the root of the repository: docker build -f deploy/Dockerfile -t mcptt-gateway .
ARG NODE_IMAGE=node:22-bookworm-slim

FROM ${NODE_IMAGE} AS build
WORKDIR /build
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY src src
COPY console console
COPY scripts scripts
RUN npm run build
RUN npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM ${NODE_IMAGE}
ENV NODE_ENV=production
WORKDIR /opt/mcptt-gateway
COPY --from=build /build/node_modules node_modules
COPY --from=build /build/dist dist
COPY package.json LICENSE ./
COPY bin bin
COPY dialects dialects
COPY schemas schemas
COPY example example
RUN install -d -o 1000 -g 1000 -m 0700 /var/lib/mcptt-gateway
# The image's user "node", by number so that Kubernetes can tell that it is not root.
USER 1000:1000
VOLUME /var/lib/mcptt-gateway
# No shell and no npm in between: SIGTERM and SIGHUP must reach the gateway.
ENTRYPOINT ["node", "/opt/mcptt-gateway/bin/mcptt-gateway.js"]
CMD ["serve", "--config", "/etc/mcptt-gateway/gateway.yaml"]
