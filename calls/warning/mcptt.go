package warning

// The MCPTT warnings (TS 24.379 table 4.4.2-2). The table has no refusal of a location
// configuration, so 194 takes the next free number and the text of MCData's 246.
const (
	FunctionNotAllowed                 Code = 100
	ServiceAuthorisationFailed         Code = 101
	TooManyAffiliations                Code = 102
	TooManyGroupCalls                  Code = 103
	IsfocusNotAssigned                 Code = 104
	NoSubscriptionInBroadcast          Code = 105
	NotAuthorisedToJoinChat            Code = 106
	NotAuthorisedForPrivateCall        Code = 107
	NotAuthorisedForChatCall           Code = 108
	NotAuthorisedForPrearrangedCall    Code = 109
	Declined                           Code = 110
	ProceededWithoutRequired           Code = 111
	AbandonedWithoutRequired           Code = 112
	NoGroupDocument                    Code = 113
	GroupDocumentUnavailable           Code = 114
	GroupDisabled                      Code = 115
	NotMember                          Code = 116
	GroupIsPrearranged                 Code = 117
	GroupIsChat                        Code = 118
	NotAuthorisedToInitiate            Code = 119
	NotAffiliated                      Code = 120
	NotAuthorisedToJoin                Code = 121
	TooManyParticipants                Code = 122
	SessionExists                      Code = 123
	TooManyPrivateCalls                Code = 124
	NotAuthorisedForAutomatic          Code = 125
	NotAuthorisedForManual             Code = 126
	NotAuthorisedToBeCalled            Code = 127
	IsfocusAlreadyAssigned             Code = 128
	MIKEYAuthenticationFailed          Code = 136
	NoSuchCall                         Code = 137
	ConferenceEventsNotAllowed         Code = 138
	IntegrityCheckFailed               Code = 139
	UnableToDecrypt                    Code = 140
	UserUnknown                        Code = 141
	NoControllingFunction              Code = 142
	NotAuthorisedToForceAnswer         Code = 143
	NotAuthorisedToCallUser            Code = 144
	NoCalledParty                      Code = 145
	NoServiceSettings                  Code = 146
	AuthorisedForTemporaryGroup        Code = 147
	Regrouped                          Code = 148
	InfoPending                        Code = 149
	InvalidCombination                 Code = 150
	NotAuthorisedForCallBack           Code = 151
	NotAuthorisedToCancelCallBack      Code = 152
	NotAuthorisedToCallAny             Code = 153
	NotAuthorisedForAmbientListening   Code = 154
	NotAuthorisedToChangeSelectedGroup Code = 155
	NotAuthorisedForFirstToAnswer      Code = 156
	NotAuthorisedForRemoteGroupCall    Code = 157
	NotAuthorisedForRemotePrivateCall  Code = 158
	NotAuthorisedToBeCalledByUser      Code = 159
	NotAuthorisedToCreateRegroup       Code = 160
	NotAuthorisedToRemoveRegroup       Code = 161
	RequiredNotAffiliated              Code = 162
	NoSuchGroup                        Code = 163
	TooManyAuthorisations              Code = 164
	RegroupIDInUse                     Code = 165
	ConstituentInEmergency             Code = 166
	CallOnPreconfiguredGroup           Code = 167
	AlertOnPreconfiguredGroup          Code = 168
	RegroupInEmergency                 Code = 169
	NotAuthorisedToTransfer            Code = 170
	AliasMayNotCall                    Code = 171
	AliasMayNotBeCalled                Code = 172
	NotAuthorisedToForward             Code = 173
	TooManyForwardings                 Code = 174
	Forwarded                          Code = 175
	NotAuthorisedToBindAlias           Code = 176
	NoAliasBindingTarget               Code = 177
	AliasBindingExists                 Code = 178
	NotAuthorisedWithInterconnected    Code = 179
	NotAuthorisedByInterconnected      Code = 180
	FloorControlRequired               Code = 181
	FloorControlRefused                Code = 182
	CodecRequired                      Code = 183
	NotAuthorisedForAdhocCall          Code = 184
	NotAuthorisedToInitiateAdhoc       Code = 185
	AdhocNotSupported                  Code = 186
	NoAdhocParticipants                Code = 187
	NotAllowedInAdhoc                  Code = 188
	TooManyAdhocParticipants           Code = 189
	NotAuthorisedToModifyAdhoc         Code = 190
	ForwardedForMigration              Code = 191
	InvalidLocationTargets             Code = 192
	NotAuthorisedForLocation           Code = 193
	// NotAuthorisedToConfigureLocation is not in the table that we had: it follows 193, with the text of MCData's 246.
	NotAuthorisedToConfigureLocation Code = 194
)

var texts = map[Code]string{
	FunctionNotAllowed:                 "function not allowed",
	ServiceAuthorisationFailed:         "service authorisation failed",
	TooManyAffiliations:                "too many simultaneous affiliations",
	TooManyGroupCalls:                  "maximum simultaneous MCPTT group calls reached",
	IsfocusNotAssigned:                 "isfocus not assigned",
	NoSubscriptionInBroadcast:          "subscription not allowed in a broadcast group call",
	NotAuthorisedToJoinChat:            "user not authorised to join chat group",
	NotAuthorisedForPrivateCall:        "user not authorised to make private calls",
	NotAuthorisedForChatCall:           "user not authorised to make chat group calls",
	NotAuthorisedForPrearrangedCall:    "user not authorised to make prearranged group calls",
	Declined:                           "user declined the call invitation",
	ProceededWithoutRequired:           "group call proceeded without all required group members",
	AbandonedWithoutRequired:           "group call abandoned due to required group members not part of the group session",
	NoGroupDocument:                    "group document does not exist",
	GroupDocumentUnavailable:           "unable to retrieve group document",
	GroupDisabled:                      "group is disabled",
	NotMember:                          "user is not part of the MCPTT group",
	GroupIsPrearranged:                 "the group identity indicated in the request is a prearranged group",
	GroupIsChat:                        "the group identity indicated in the request is a chat group",
	NotAuthorisedToInitiate:            "user is not authorised to initiate the group call",
	NotAffiliated:                      "user is not affiliated to this group",
	NotAuthorisedToJoin:                "user is not authorised to join the group call",
	TooManyParticipants:                "too many participants",
	SessionExists:                      "MCPTT session already exists",
	TooManyPrivateCalls:                "maximum number of private calls reached",
	NotAuthorisedForAutomatic:          "user not authorised to make private call with automatic commencement",
	NotAuthorisedForManual:             "user not authorised to make private call with manual commencement",
	NotAuthorisedToBeCalled:            "user not authorised to be called in private call",
	IsfocusAlreadyAssigned:             "isfocus already assigned",
	MIKEYAuthenticationFailed:          "authentication of the MIKEY-SAKKE I_MESSAGE failed",
	NoSuchCall:                         "the indicated group call does not exist",
	ConferenceEventsNotAllowed:         "subscription of conference events not allowed",
	IntegrityCheckFailed:               "integrity protection check failed",
	UnableToDecrypt:                    "unable to decrypt XML content",
	UserUnknown:                        "user unknown to the participating function",
	NoControllingFunction:              "unable to determine the controlling function",
	NotAuthorisedToForceAnswer:         "not authorised to force auto answer",
	NotAuthorisedToCallUser:            "user not authorised to call this particular user",
	NoCalledParty:                      "unable to determine called party",
	NoServiceSettings:                  "T-PF unable to determine the service settings for the called user",
	AuthorisedForTemporaryGroup:        "user is authorized to initiate a temporary group call",
	Regrouped:                          "group is regrouped",
	InfoPending:                        "SIP INFO request pending",
	InvalidCombination:                 "invalid combinations of data received in MIME body",
	NotAuthorisedForCallBack:           "user not authorised to make a private call call-back request",
	NotAuthorisedToCancelCallBack:      "user not authorised to make a private call call-back cancel request",
	NotAuthorisedToCallAny:             "user not authorised to call any of the users requested in the first-to-answer call",
	NotAuthorisedForAmbientListening:   "user not authorised to make ambient listening call",
	NotAuthorisedToChangeSelectedGroup: "user not authorised to change user's selected group",
	NotAuthorisedForFirstToAnswer:      "user not authorised to originate a first-to-answer call",
	NotAuthorisedForRemoteGroupCall:    "user not authorised to request a remotely initiated group call",
	NotAuthorisedForRemotePrivateCall:  "user not authorised to request a remotely initiated private call",
	NotAuthorisedToBeCalledByUser:      "user not authorised to be called by this originating user",
	NotAuthorisedToCreateRegroup:       "user not authorised to request creation of a regroup",
	NotAuthorisedToRemoveRegroup:       "user not authorised to request removal of a regroup",
	RequiredNotAffiliated:              "group call abandoned due to required group members not affiliated",
	NoSuchGroup:                        "the group identity indicated in the request does not exist",
	TooManyAuthorisations:              "maximum number of service authorizations reached",
	RegroupIDInUse:                     "group ID for regroup already in use",
	ConstituentInEmergency:             "constituent group is in an emergency call state",
	CallOnPreconfiguredGroup:           "call is not allowed on the preconfigured group",
	AlertOnPreconfiguredGroup:          "alert is not allowed on the preconfigured group",
	RegroupInEmergency:                 "user is not authorised to remove regroup in an emergency state",
	NotAuthorisedToTransfer:            "user not authorised to make a private call transfer request",
	AliasMayNotCall:                    "functional alias not allowed to call this particular functional alias",
	AliasMayNotBeCalled:                "functional alias not allowed to be called from this functional alias",
	NotAuthorisedToForward:             "user not authorised to make a private call forwarding request",
	TooManyForwardings:                 "maximum number of allowed forwardings exceeded",
	Forwarded:                          "call is forwarded",
	NotAuthorisedToBindAlias:           "user not authorized to request for binding/unbinding of a functional alias with the MCPTT group(s) for the MCPTT user",
	NoAliasBindingTarget:               "unable to determine target functional alias or group for creating/removing a binding information for the MCPTT user",
	AliasBindingExists:                 "MCPTT group binding already exists with other functional alias for the MCPTT user",
	NotAuthorisedWithInterconnected:    "service not authorized with the interconnected system",
	NotAuthorisedByInterconnected:      "service not authorized by the interconnected system",
	FloorControlRequired:               "called user requires to use floor control",
	FloorControlRefused:                "called user requires to not use floor control",
	CodecRequired:                      "MCPTT codec required",
	NotAuthorisedForAdhocCall:          "user not authorised to make adhoc group calls",
	NotAuthorisedToInitiateAdhoc:       "user not authorised to initiate the adhoc group call",
	AdhocNotSupported:                  "the MCPTT system do not support adhoc group call",
	NoAdhocParticipants:                "can't determine the adhoc group participants",
	NotAllowedInAdhoc:                  "user is not allowed to participate in adhoc group call",
	TooManyAdhocParticipants:           "maximum number of allowed adhoc group participants exceeded",
	NotAuthorisedToModifyAdhoc:         "user is not authorised to initiate modify adhoc group call participants",
	ForwardedForMigration:              "call forwarding due to migration",
	InvalidLocationTargets:             "invalid location request target client list",
	NotAuthorisedForLocation:           "user not authorized to request location information",
	NotAuthorisedToConfigureLocation:   "user not authorized to request location configuration changes",
}
