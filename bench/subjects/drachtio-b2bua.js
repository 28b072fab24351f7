// The bare B2BUA of drachtio-srf: no policy, no reading of bodies, no media.
import Srf from 'drachtio-srf';

const srf = new Srf();
srf.on('connect', () => console.log('connected'));
srf.on('error', (error) => console.error(error));
srf.invite(async (request, response) => {
  try {
    const { uas, uac } = await srf.createB2BUA(request, response, request.uri, {
      proxyRequestHeaders: ['Content-Type'],
    });
    uas.on('destroy', () => uac.destroy());
    uac.on('destroy', () => uas.destroy());
  } catch (error) {
    console.error(error);
  }
});
srf.connect(JSON.parse(process.argv[2]));
