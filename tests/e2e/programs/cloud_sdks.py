"""Usage: cloud_sdks.py COMMAND, with its settings as JSON on stdin.

Makes the clouds' own libraries do what the gateway does, for comparison. Each is given a loopback endpoint.
"""

import json
import os
import sys

# botocore would otherwise look for credentials and settings elsewhere.
os.environ.update(AWS_EC2_METADATA_DISABLED="true", AWS_CONFIG_FILE=os.devnull, AWS_SHARED_CREDENTIALS_FILE=os.devnull)


def serve_sts():
    """Serves moto's STS, and prints its URL."""
    from moto.moto_server.werkzeug_app import create_backend_app
    from werkzeug.serving import make_server

    server = make_server("127.0.0.1", 0, create_backend_app("sts"))
    print(f"http://127.0.0.1:{server.port}", flush=True)
    server.serve_forever()


def assume_role(url, parameters):
    import botocore.config
    import botocore.session

    config = botocore.config.Config(signature_version=botocore.UNSIGNED)
    client = botocore.session.get_session().create_client("sts", "us-east-1", endpoint_url=url, config=config)
    client.assume_role_with_web_identity(**parameters)


def sign(keys, service, region, requests):
    """Prints the Authorization that botocore gives each request, at the request's own time."""
    from botocore.auth import SigV4Auth
    from botocore.awsrequest import AWSRequest
    from botocore.credentials import Credentials

    signer = SigV4Auth(Credentials(*keys), service, region)
    values = []
    for each in requests:
        request = AWSRequest(each["method"], each["url"], each["headers"], each["body"].encode())
        request.context["timestamp"] = each["headers"]["x-amz-date"]
        signature = signer.signature(signer.string_to_sign(request, signer.canonical_request(request)), request)
        signer._inject_signature_to_request(request, signature)
        values.append(request.headers["Authorization"])
    print(json.dumps(values))


def azure(authority, client_id, assertion, scope):
    import msal

    application = msal.ConfidentialClientApplication(
        client_id, {"client_assertion": lambda: assertion}, authority=authority, instance_discovery=False
    )
    assert "access_token" in application.acquire_token_for_client([scope])


def google(origin, provider, token_file, account=None, id_token_audience=None):
    from google.auth import identity_pool, impersonated_credentials
    from google.auth.transport.requests import Request

    scopes = ["https://www.googleapis.com/auth/cloud-platform"]
    iam_url = account and f"{origin}/v1/projects/-/serviceAccounts/{account}:generateAccessToken"
    credentials = identity_pool.Credentials(
        audience=f"//iam.googleapis.com/{provider}",
        subject_token_type="urn:ietf:params:oauth:token-type:jwt",
        token_url=f"{origin}/v1/token",
        credential_source={"file": token_file},
        scopes=scopes,
        service_account_impersonation_url=None if id_token_audience else iam_url,
    )
    if id_token_audience:
        acting = impersonated_credentials.Credentials(credentials, account, scopes, iam_endpoint_override=iam_url)
        credentials = impersonated_credentials.IDTokenCredentials(acting, id_token_audience, include_email=True)
    credentials.refresh(Request())


COMMANDS = {command.__name__: command for command in (serve_sts, assume_role, sign, azure, google)}
COMMANDS[sys.argv[1]](**json.load(sys.stdin))
