import { exportJWK, generateKeyPair, SignJWT } from 'jose';

/** An identity management server's signing key, made afresh. */
export async function makeIssuer(alg = 'ES256', kid?: string) {
  const { publicKey, privateKey } = await generateKeyPair(alg, { extractable: true });
  const key = { ...(await exportJWK(publicKey)), kid };
  return {
    key,
    privateKey,
    keySet: JSON.stringify({ keys: [key] }),
    token: (user: string | undefined, claims = {}) =>
      new SignJWT({
        mcptt_id: user,
        scope: 'openid 3gpp:mc:ptt_service',
        exp: Math.floor(Date.now() / 1000) + 3600,
        ...claims,
      })
        .setProtectedHeader({ alg, kid })
        .sign(privateKey),
  };
}
