-- ArgoCD's health check for a KafkaBridge. ArgoCD runs it without Lua's string library.
local status = obj.status or {}
local spec = obj.spec or {}
local conditions = {}
for _, condition in ipairs(status.conditions or {}) do
  conditions[condition.type] = condition
end

local function is(kind)
  return conditions[kind] ~= nil and conditions[kind].status == "True"
end

local function health(state, kind)
  local condition = conditions[kind]
  if condition == nil then
    return { status = state, message = "Waiting for " .. kind }
  end
  return { status = state, message = condition.reason .. ": " .. condition.message }
end

if status.observedGeneration ~= obj.metadata.generation then
  return { status = "Progressing", message = "Waiting for the operator to see this spec" }
elseif spec.suspend or spec.replicas == 0 then
  return health("Suspended", "Ready")
elseif is("Stalled") then
  return health("Degraded", "Stalled")
elseif not is("Ready") then
  return health("Progressing", "Ready")
elseif (spec.cutover ~= nil or conditions.CutoverComplete ~= nil) and not is("CutoverComplete") then
  -- Reporting Progressing here keeps the next sync wave from starting the applications on the target too early.
  return health("Progressing", "CutoverComplete")
elseif is("SourceWritten") then
  -- A rollback writes to the source on purpose. It removes `cutover` from the spec, so those writes are no fault.
  return health(spec.cutover ~= nil and spec.cutover.mode == "Promote" and "Degraded" or "Healthy", "SourceWritten")
end
return health("Healthy", "Ready")
