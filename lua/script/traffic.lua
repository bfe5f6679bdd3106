-- Whether an application is using the server, and what the script may then do beside it.
local session = require('spacecheck.script.session')

local traffic = {}
local WATCH_SECONDS = 1

local function requests_so_far()
    local stat, total = box.stat(), 0
    for _, name in ipairs({'SELECT', 'INSERT', 'REPLACE', 'UPDATE', 'UPSERT', 'DELETE', 'EXECUTE'}) do
        total = total + (stat[name] and stat[name].total or 0)
    end
    return total
end

-- An idle server has background work too, such as vshard's. It seldom shows in two seconds running.
function traffic.is_seen()
    for _ = 1, session.told['application-stopped'] and 0 or 2 do
        local before = requests_so_far()
        session.sleep(WATCH_SECONDS)
        if requests_so_far() == before then return false end
    end
    return not session.told['application-stopped']
end

function traffic.refuse(reason)
    if session.told['application-stopped'] then return end
    session.fail("%s, which cannot be hidden from an application, and this server is in use. Stop the application. If "
        .. "what remains does not use this space, run loadfile(SCRIPT)('application-stopped')", reason)
end

function traffic.require_none(reason)
    if traffic.is_seen() then traffic.refuse(reason) end
end

-- What readers would get wrong during a job, unless the operator has said that they cope or are gone.
function traffic.misleading(job)
    if session.record.reads_both_forms or session.told['application-stopped'] then return nil end
    local has_run_sql = box.stat().EXECUTE ~= nil and box.stat().EXECUTE.total > 0
    return job.misleads_readers or has_run_sql and job.misleads_sql
end

function traffic.refuse_readers(warning)
    session.fail("%s This server is in use. First deploy an application that reads both forms and does not set the "
        .. "format at its start, and then run loadfile(SCRIPT)('reads-both-forms'). Or stop the application", warning)
end

return traffic
