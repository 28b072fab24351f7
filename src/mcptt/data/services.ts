/** The services of MCData, by the end of their identifiers. Affiliation belongs to `mcdata` itself. */
export type DataService = 'mcdata' | 'mcdata.sds' | 'mcdata.fd';

/** The headers that name the service in a request. */
export function dataServiceHeaders(service: DataService): {
  'P-Asserted-Service': string;
  'Accept-Contact': string[];
} {
  const icsi = `urn:urn-7:3gpp-service.ims.icsi.${service}`;
  const tags = [`+g.3gpp.${service}`, `+g.3gpp.icsi-ref="${encodeURIComponent(icsi)}"`];
  return { 'P-Asserted-Service': icsi, 'Accept-Contact': tags.map((tag) => `*;${tag};require;explicit`) };
}
