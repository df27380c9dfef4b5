"""Where MiniStack lacks something that the stack uses, or differs from AWS. emulator.ts loads this into it.

docs/internals/testing.md lists these. No template is changed.
"""

import json
import os
import threading

from ministack import app
from ministack.core import iam_actions, iam_evaluator, lambda_runtime
from ministack.services import apigateway, eventbridge, lambda_svc, secretsmanager
from ministack.services.cloudformation import provisioners


def wraps(module, name):
    """Replaces a function, and passes the original first. A name that has gone fails the start."""
    original = getattr(module, name)
    return lambda patch: setattr(module, name, lambda *args, **named: patch(original, *args, **named))


# What it lacks


def put_secret_policy(_id, properties, _stack):
    policy = {"SecretId": properties["SecretId"], "ResourcePolicy": json.dumps(properties["ResourcePolicy"])}
    status, _, body = secretsmanager._put_resource_policy(policy)
    if status != 200:
        raise ValueError(body)
    return properties["SecretId"], {}


provisioners._RESOURCE_HANDLERS["AWS::SecretsManager::ResourcePolicy"] = {
    "create": put_secret_policy,
    "delete": lambda secret, _: secretsmanager._delete_resource_policy({"SecretId": secret}),
}


@wraps(provisioners, "_cw_metric_alarm_record")
def alarm_on_nothing(original, name, properties):
    """It has no alarms with `Metrics`."""
    return original(name, {**properties, "Metrics": None, "Namespace": "None", "MetricName": "None"})


@wraps(app, "pin_request_origin")
def count_as_tls(original, address, _is_secure):
    """It speaks plain HTTP, which the buckets' policies refuse."""
    return original(address, True)


@wraps(eventbridge, "start_scheduler")
def no_timers(_original):
    """A test fires each schedule itself, and so knows what did the work."""


# Where it differs from AWS


def create_secret(*args):
    """It gives a secret's name for `Ref`, which no role's statement matches."""
    _, attributes = provisioners._sm_secret_create(*args)
    return attributes["Arn"], attributes


provisioners._RESOURCE_HANDLERS["AWS::SecretsManager::Secret"]["create"] = create_secret


class Unauthorized(Exception):
    pass


@wraps(apigateway, "_invoke_request_authorizer_lambda")
async def notice_refusal(original, *args):
    answer = await original(*args)
    if answer == {"errorMessage": "Unauthorized"}:
        raise Unauthorized
    return answer


@wraps(apigateway, "_authorize_request_v2")
async def answer_401(original, *args, **named):
    """It answers 500."""
    try:
        return await original(*args, **named)
    except Unauthorized:
        return apigateway._jwt_unauthorized(), None


@wraps(iam_evaluator, "_resolve_condition_key")
def describe_caller(original, key, context):
    """It gives a session's ARN for its role's, which the secrets' policies name."""
    if key.lower() == "aws:principalarn" and context.principal_type == "AssumedRole":
        role = iam_evaluator._role_name_from_assumed_arn(context.principal_arn)
        return f"arn:aws:iam::{context.principal_account}:role/{role}"
    return original(key, context)


@wraps(iam_actions, "dynamodb_service_context")
def add_leading_keys(original, body):
    """Without this key, a right to one item is a right to all. Each of our tables has the partition key `id`."""
    request = json.loads(body or "{}")
    key = (request.get("Key") or request.get("Item") or {}).get("id")
    return {**original(body), **({"dynamodb:LeadingKeys": list(key.values())} if key else {})}


@wraps(iam_actions, "_lambda_action")
def tell_concurrency_calls_apart(original, method, path):
    """It asks for `PutFunctionConcurrency` in all three."""
    action = original(method, path)
    return f"{method.capitalize()}FunctionConcurrency" if action == "PutFunctionConcurrency" else action


@wraps(iam_actions, "extract_iam_action")
def send_batch_as_message(original, *args):
    """It asks for `SendMessageBatch`, which is no action in IAM."""
    action = original(*args)
    return "sqs:SendMessage" if action == "sqs:SendMessageBatch" else action


@wraps(iam_actions, "extract_resource_arn")
def describe_bus_not_rule(original, service, method, path, headers, *args):
    """It takes the name in a DescribeEventBus for a rule's."""
    arn = original(service, method, path, headers, *args)
    is_bus = headers.get("x-amz-target", "").endswith(".DescribeEventBus")
    return arn.replace(":rule/default/", ":event-bus/") if is_bus else arn


@wraps(iam_actions, "s3_additional_checks")
def check_first_version(original, method, path, headers, body, query):
    """It takes the first key of a DeleteObjects for a plain delete, even if it names a version."""
    targets = iam_actions._s3_batch_delete_targets(path.strip("/"), body) if "delete" in query else []
    first = [("s3:DeleteObjectVersion", arn) for arn, version in targets[:1] if version]
    return first + original(method, path, headers, body, query)


@wraps(lambda_svc, "_update_config")
def replace_instances(original, name, data):
    """It keeps a function's instances when only its description changes."""
    lambda_svc.invalidate_worker(name, qualifier="$LATEST")
    return original(name, data)


def create_mapping(logical_id, properties, stack):
    """Its poller reads a stream with no role. Lambda refuses a mapping whose function's role cannot."""
    stream = properties.get("EventSourceArn", "")
    if ":dynamodb:" in stream:
        function = provisioners._lambda_function_for_cfn_ref(properties["FunctionName"])[0]["config"]
        key = lambda_runtime.execution_credentials(function)["AWS_ACCESS_KEY_ID"]
        _, _, _, region, account, *_ = stream.split(":")
        role = iam_evaluator.resolve_principal(key, account)
        for name in ["DescribeStream", "GetRecords", "GetShardIterator", "ListStreams"]:
            asked = iam_evaluator.EvalContext(role.arn, role.type, account, f"dynamodb:{name}", stream, region)
            allowed = iam_evaluator.evaluate(asked, role.policies).decision == "Allow"
            note(function=function["FunctionName"], action=asked.action, resource=stream, allowed=allowed)
            if not allowed:
                raise ValueError(f"Cannot access stream {stream}: the role lacks {asked.action}.")
    return provisioners._lambda_esm_create(logical_id, properties, stack)


provisioners._RESOURCE_HANDLERS["AWS::Lambda::EventSourceMapping"]["create"] = create_mapping


# What the tests observe. These change nothing.

notes_lock = threading.Lock()


def note(**fields):
    with notes_lock, open(os.environ["TEST_NOTES"], "a") as notes:
        notes.write(json.dumps(fields) + "\n")


@wraps(iam_evaluator, "enforce")
def note_call(original, key, action, service, region, resource_arn="*", service_context=None):
    denial = original(key, action, service, region, resource_arn, service_context)
    caller = iam_evaluator.resolve_caller_identity(key)
    if caller and ":assumed-role/" in caller["userArn"]:
        # A function's session has the function's name.
        note(function=caller["userArn"].split("/")[-1], action=action, resource=resource_arn, allowed=not denial)
    return denial


@wraps(lambda_svc, "_execute_function_dispatch")
def note_invocation(original, function, config, event, *args):
    result = original(function, config, event, *args)
    # A request's event holds its token and its body.
    event = {"routeKey": event["routeKey"]} if "routeKey" in event else event
    error = result.get("body") if result.get("error") else None
    note(function=config["FunctionName"], event=event, error=error, log=result.get("log", ""))
    return result
